// A design matrix that is never stored: blocks of columns, evaluated a few rows at a time.
#pragma once

#include "backfit/additive/codes.hpp"
#include "backfit/additive/cubic_basis.hpp"
#include "backfit/penalized/sums.hpp"

namespace backfit {

struct Margin {
  CubicBasis basis;
  Values x;  // NaN gives a row of zeros
};

// The row-wise Kronecker product of whichever of these parts are present, the last varying fastest.
// With levels, margin k is the basis of level k alone.
struct Block {
  Values by;        // a numeric column
  View<Row> level;  // indicators of `levels` levels; a negative code gives a row of zeros
  Index levels = 0;
  std::vector<Margin> margins;  // at most two, or one for each level
  // If given, the same rows by their codes, which makes sums over them cheaper.
  std::shared_ptr<const CodedRows> coded = nullptr;

  Index columns() const;
  bool is_indicator() const { return levels > 0 && margins.empty(); }
  bool is_column() const { return levels <= 0 && margins.empty(); }
};

// How much of the cross-products a pass is to gather.
enum class Detail {
  kFull,
  // Binned blocks meet even themselves and the response in their coarse bins. Otherwise the part of
  // a large response that varies within the coarse bins of other blocks would pass for detail.
  kCoarse,
  kScoreOnly,  // The Gram matrix is left empty.
};

// Borrows the arrays of its blocks. Its columns are those of the core, then those of any group.
class Design {
 public:
  explicit Design(Index rows) : rows_(rows) {}
  void add(Block block);
  // Adds the columns of the block times `table`, as for the centred columns of a factor.
  void add(Block block, Matrix table);
  // Indicators whose sums are kept apart, so that they may be many. No code may be negative.
  void set_group(View<Row> level, Index levels);

  Index rows() const { return rows_; }
  Index columns() const { return core_columns() + group_.levels; }
  Index core_columns() const { return tables_.coordinates(); }
  const std::vector<Block>& blocks() const { return blocks_; }
  // From the coefficients of the core to those of its blocks' own columns.
  const ColumnMap& tables() const { return tables_; }

  // An empty `w` means unit weights, and an empty `r` zeros.
  CrossProducts gather(Values w, Values r, Context&, Detail = Detail::kFull,
                       CoarseTables* kept = nullptr) const;
  // X'v.
  Vector transposed_times(const double* v, Context&) const;
  // out = X coef.
  void times(const double* coef, double* out, Context&) const;

  // These two are for the core alone. out[i] = x_i' V x_i for a symmetric V.
  void quadratic_form(const double* v, double* out, Context&) const;
  // out[i] = x_i' times column index[i] of `coefficients`.
  void paired_products(const Matrix& coefficients, View<Row> index, double* out, Context&) const;

 private:
  void append(Block block);

  Index rows_;
  std::vector<Block> blocks_;
  ColumnMap tables_;
  Block group_;
};

}  // namespace backfit
