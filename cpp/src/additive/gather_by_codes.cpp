// Sums within the codes of each block, and within the cells that the codes of two blocks make.
#include "additive/design_rows.hpp"
#include "additive/gather.hpp"

namespace backfit {
namespace {

constexpr Index kLeastRows = 2000;       // With fewer, the tables cost more than the rows.
constexpr Index kMostCells = 131072;     // One table fills the second cache.
constexpr Index kCellsAtOnce = 2000000;  // memory for the tables of one sweep over the rows
constexpr Index kBatch = 40000;          // rows whose weights and codes stay in the cache

// Cells that are found many at a time cost almost nothing.
template <class Weight>
void add_to_cells(const BinCode* a, const BinCode* b, Index size, Weight weight, Matrix& table) {
  constexpr Index kRun = 256;
  const auto height = static_cast<BinCode>(table.rows());
  double* sums = table.data();
  Index i = 0;
  for (std::uint32_t cells[kRun]; i + kRun <= size; i += kRun) {
    for (Index k = 0; k < kRun; ++k) cells[k] = std::uint32_t{b[i + k]} * height + a[i + k];
    for (Index k = 0; k < kRun; k += 8)
      for (Index e = k; e < k + 8; ++e) sums[cells[e]] += weight(i + e);
  }
  for (; i < size; ++i) table(a[i], b[i]) += weight(i);
}

// A block with codes. Indicators get theirs here.
struct Side {
  Buffer<BinCode> own_codes;
  std::shared_ptr<const CodedRows> coded;
  Vector mass;      // of each code
  Matrix averages;  // the mean row of each coarse bin, which keeps the Gram matrix definite

  explicit Side(const Block& block) : coded(block.coded) {
    if (!block.is_indicator() || !block.by.empty() || block.levels >= kMostCodes) return;
    own_codes.resize(block.level.size());
    const auto none = static_cast<Row>(block.levels);
    std::transform(block.level.begin(), block.level.end(), own_codes.begin(),
                   [none](Row level) { return static_cast<BinCode>(level < 0 ? none : level); });
    std::vector<Row> levels(block.levels + 1, -1);
    for (Row level = 0; level < none; ++level) levels[level] = level;
    Design table(block.levels + 1);
    table.add({{}, levels, block.levels, {}});
    coded = std::make_shared<CodedRows>(own_codes, table);
  }

  // Calls visit(code, column, value) for each entry of the table.
  template <class Visit>
  void for_entries(Visit visit) const {
    for (Index code = 0, e = 0; code < coded->count; ++code)
      for (Index last = e + coded->entries; e < last; ++e)
        visit(code, coded->columns[e], coded->values[e]);
  }

  Vector in_coarse_bins(const Vector& by_code) const {
    Vector out = Vector::Zero(kCoarseBins);
    for (Index code = 0; code < coded->count; ++code) out[coded->coarse[code]] += by_code[code];
    return out;
  }

  void average() {
    averages.setZero(kCoarseBins, coded->width);
    const Vector total = in_coarse_bins(mass).array() + 1e-300;
    for_entries([&](Index code, Index column, double value) {
      const Index bin = coded->coarse[code];
      averages(bin, column) += mass[code] / total[bin] * value;
    });
  }

  // From one column for each code or coarse bin, to one for each column of the block.
  Matrix contract(const Matrix& by_code, bool is_coarse, Context& context) const {
    if (is_coarse) return product(by_code, averages, context);
    Matrix out = Matrix::Zero(by_code.rows(), coded->width);
    const auto add_scaled = design_kernels().add_scaled;
    for_entries([&](Index code, Index column, double value) {
      if (out.rows() == 1) return static_cast<void>(out(0, column) += value * by_code(0, code));
      add_scaled(value, by_code.col(code).data(), out.rows(), out.col(column).data());
    });
    return out;
  }
};

struct Pair {
  Index a, b;
  bool is_coarse;  // for those of the two that have coarse bins
  Matrix table;
  bool is_summed = false;
};

class CodedPass {
 public:
  CodedPass(Gathering& pass, Context& context) : pass_(pass), context_(context) {
    for (const Block& block : pass.blocks) sides_.emplace_back(block);
  }

  void run() {
    std::vector<Index> coded;
    for (Index j = 0; j < pass_.count(); ++j)
      if (sides_[j].coded) coded.push_back(j);
    if (coded.empty()) return;
    for (Index k = 0; k < pass_.count() && wants_gram(); ++k) {
      const Values x = pass_.blocks[k].by;
      if (!pass_.blocks[k].is_column()) continue;
      const bool is_ones = std::all_of(x.begin(), x.end(), [](double v) { return v == 1; });
      columns_.emplace_back(k, is_ones ? Values() : x);
    }
    const Index count = static_cast<Index>(coded.size());
    context_.for_each(count, count * pass_.rows, [&](Index k) { sum_alone(coded[k]); });

    std::vector<Pair> pairs;
    Index cells = 0;
    for (Index a : coded) {
      pass_.close(a, a), pass_.close(a, pass_.count());
      for (const auto& column : columns_) pass_.close(a, column.first);
      for (Index b : coded) {
        if (b >= a || !wants_gram()) break;
        if (std::optional<Pair> pair = tabled(a, b)) {
          pass_.close(a, b), cells += pair->table.size();
          pairs.push_back(std::move(*pair));
        }
        if (cells > kCellsAtOnce) sum_pairs(pairs), pairs.clear(), cells = 0;
      }
    }
    sum_pairs(pairs);
  }

 private:
  bool wants_gram() const { return pass_.detail != Detail::kScoreOnly; }
  bool is_binned(Index j) const { return !sides_[j].coded->is_exact(); }

  void place(Index a, Index b, const Matrix& block) {
    const Index row = pass_.first_column[a], column = pass_.first_column[b];
    pass_.sums.gram.block(row, column, block.rows(), block.cols()) = block;
    pass_.sums.gram.block(column, row, block.cols(), block.rows()) = block.transpose();
  }

  // The block with itself, with the response, and with each plain column.
  void sum_alone(Index j) {
    Side& side = sides_[j];
    const CodedRows& coded = *side.coded;
    const bool is_coarse = pass_.detail == Detail::kCoarse && is_binned(j);
    const Index first = pass_.first_column[j];
    if (wants_gram()) {
      side.mass = sum_by_code(coded.codes, coded.count, pass_.w, {});
      if (is_binned(j)) side.average();
      if (is_coarse) {
        place(j, j,
              symmetric_product(side.averages.transpose(), side.in_coarse_bins(side.mass).data(),
                                side.averages, context_));
      } else {
        side.for_entries([&](Index code, Index column, double value) {
          double* to = &pass_.sums.gram(first, first + column);
          for (Index e = code * coded.entries; e < (code + 1) * coded.entries; ++e)
            to[coded.columns[e]] += side.mass[code] * (value * coded.values[e]);
        });
      }
    }
    for (const auto& [k, x] : columns_) {
      const Vector sums = x.empty() ? side.mass : sum_by_code(coded.codes, coded.count, pass_.w, x);
      place(k, j, side.contract(sums.transpose(), false, context_));
    }
    if (pass_.r.empty()) return;
    const Vector score = sum_by_code(coded.codes, coded.count, pass_.w, pass_.r);
    pass_.sums.score.segment(first, coded.width) =
        side.contract((is_coarse ? side.in_coarse_bins(score) : score).transpose(), is_coarse,
                      context_)
            .transpose();
  }

  // The finest table that is worth its cells, if any is.
  std::optional<Pair> tabled(Index a, Index b) const {
    const bool are_indicators = pass_.blocks[a].is_indicator() && pass_.blocks[b].is_indicator();
    for (bool is_coarse : {pass_.detail == Detail::kCoarse, true}) {
      const auto size = [&](Index j) {
        return is_coarse && is_binned(j) ? kCoarseBins : sides_[j].coded->count;
      };
      if (are_indicators || size(a) * size(b) <= std::min(kMostCells, pass_.rows / 2))
        return Pair{a, b, is_coarse, Matrix::Zero(size(a), size(b))};
    }
    return std::nullopt;
  }

  // Its place among the kept tables, which is empty at first; or null if it has none.
  Matrix* kept_table(const Pair& pair) {
    if (!(pass_.kept && pair.is_coarse && is_binned(pair.a) && is_binned(pair.b))) return nullptr;
    return &(*pass_.kept)[{sides_[pair.a].coded->codes.data(), sides_[pair.b].coded->codes.data()}];
  }

  void sum_pairs(std::vector<Pair>& pairs) {
    const Index count = static_cast<Index>(pairs.size());
    std::vector<Buffer<BinCode>> coarse(sides_.size());
    for (Pair& pair : pairs) {
      if (const Matrix* kept = kept_table(pair); kept && kept->size())
        pair.table = *kept, pair.is_summed = true;
      for (Index j : {pair.a, pair.b})
        if (pair.is_coarse && is_binned(j) && !pair.is_summed) coarse[j].resize(kBatch);
    }
    for (Index first = 0; first < pass_.rows && count > 0; first += kBatch) {
      const Index size = std::min(kBatch, pass_.rows - first);
      context_.for_each(pass_.count(), count * size, [&](Index j) {
        if (coarse[j].empty()) return;
        const BinCode* codes = sides_[j].coded->codes.data() + first;
        std::transform(codes, codes + size, coarse[j].begin(),
                       [bins = sides_[j].coded->coarse.data()](BinCode c) { return bins[c]; });
      });
      context_.for_each(count, count * size, [&](Index k) {
        Pair& pair = pairs[k];
        if (pair.is_summed) return;
        const auto codes = [&](Index j) {
          return pair.is_coarse && is_binned(j) ? coarse[j].data()
                                                : sides_[j].coded->codes.data() + first;
        };
        const auto add = [&](auto weight) {
          add_to_cells(codes(pair.a), codes(pair.b), size, weight, pair.table);
        };
        if (pass_.w.empty()) return add([](Index) { return 1.0; });
        add([w = pass_.w.data() + first](Index i) { return w[i]; });
      });
    }
    for (const Pair& pair : pairs)
      if (Matrix* kept = kept_table(pair); kept && !pair.is_summed) *kept = pair.table;
    context_.for_each(count, count * kBatch, [&](Index k) {
      const auto& [a, b, is_coarse, table, _] = pairs[k];
      const Matrix half = sides_[b].contract(table, is_coarse && is_binned(b), context_);
      place(b, a, sides_[a].contract(half.transpose(), is_coarse && is_binned(a), context_));
    });
  }

  Gathering& pass_;
  Context& context_;
  std::vector<Side> sides_;
  std::vector<std::pair<Index, Values>> columns_;  // the plain blocks; empty values are ones
};

}  // namespace

void gather_by_codes(Gathering& pass, Context& context) {
  if (pass.rows >= kLeastRows) CodedPass(pass, context).run();
}

}  // namespace backfit
