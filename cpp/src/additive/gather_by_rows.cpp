#include "additive/design_rows.hpp"
#include "additive/gather.hpp"

namespace backfit {
namespace {

constexpr Index kMostParts = 16;
constexpr Index kPartialValues = 8'000'000;  // memory for the sums of all parts
// With this height, the products of a strip with itself fill one tile for each first column.
constexpr Index kOwnHeight = 3;

// Sums over some rows. Each pair of parts goes to one side of the diagonal, and a part with itself
// at half weight, so the result is half + half'.
class Gatherer {
 public:
  // `is_open(a, b)` tells which pairs of the design's blocks are wanted.
  template <class IsOpen>
  Gatherer(const Design& design, Index batch, IsOpen is_open)
      : rows_(design, batch), weighted_(4 * batch), ones_(batch, 1.0) {
    half_.setZero(design.columns(), design.columns());
    Index values = 0;
    const auto pair_up = [&](const auto& lefts, const auto& rights, bool is_one_list, auto size) {
      std::vector<std::vector<Partner>> out(lefts.size());
      for (std::size_t j = 0; j < lefts.size(); ++j)
        for (std::size_t k = is_one_list ? j : 0; k < rights.size(); ++k)
          if (is_open(lefts[j].block, rights[k].block))
            out[j].push_back({k, std::exchange(values, values + size(j, k))});
      return out;
    };
    const auto& singles = rows_.singles;
    const auto& bands = rows_.bands;
    among_singles_ = pair_up(singles, singles, true, [](auto, auto) { return Index{0}; });
    across_ = pair_up(singles, bands, false,
                      [&](auto j, auto k) { return singles[j].offset ? 0 : 4 * bands[k].width; });
    among_bands_ = pair_up(bands, bands, true, [&](auto j, auto k) {
      return 4 * (j == k ? 4 : bands[j].width) * bands[k].width;
    });
    tables_.assign(values, 0.0);
  }

  void add(Index begin, Index end, Values w, Context& context) {
    rows_.for_batches(begin, end, [&](Index first, Index count) {
      context.poll();
      add_batch(w.empty() ? ones_.data() : w.data() + first, count);
    });
  }

  Matrix finish() {
    const auto fold = [&](Index row, Index height, const DesignRows::Band& b, const double* table) {
      for (Index first = 0; first + 4 <= b.width; ++first)
        for (Index i = 0; i < height; ++i)
          half_.col(row + i).segment<4>(b.column + first) +=
              Eigen::Vector4d::Map(table + 4 * (first * height + i));
    };
    for (std::size_t j = 0; j < across_.size(); ++j)
      for (const auto& [k, table] : across_[j])
        if (!rows_.singles[j].offset)
          fold(rows_.singles[j].column, 1, rows_.bands[k], &tables_[table]);
    for (std::size_t j = 0; j < among_bands_.size(); ++j) {
      const auto& a = rows_.bands[j];
      for (const auto& [k, table] : among_bands_[j]) {
        if (k != j) fold(a.column, a.width, rows_.bands[k], &tables_[table]);
        for (Index first = 0; k == j && first + 4 <= a.width; ++first)
          half_.block<4, 4>(a.column + first, a.column + first) +=
              0.5 * Eigen::Matrix4d::Map(&tables_[table + 16 * first]);
      }
    }
    return std::move(half_);
  }

 private:
  struct Partner {
    std::size_t part;
    Index table;
  };

  void add_batch(const double* w, Index count) {
    const DesignKernels& kernels = design_kernels();
    double* weighted = weighted_.data();
    for (std::size_t j = 0; j < rows_.singles.size(); ++j) {
      const auto& a = rows_.singles[j];
      if (among_singles_[j].empty() && across_[j].empty()) continue;
      for (Index i = 0; i < count; ++i) weighted[i] = w[i] * a.values[i];
      for (const auto& [k, _] : among_singles_[j])
        add_singles(a, rows_.singles[k], j == k ? 0.5 : 1, count);
      for (const auto& [k, table] : across_[j]) {
        const auto& b = rows_.bands[k];
        if (a.offset) {
          kernels.add_strip(b.strip, weighted, a.offset, half_.rows(), 1, count,
                            &half_(b.column, a.column));
        } else {
          kernels.add_strip(b.strip, weighted, nullptr, 0, 4, count, &tables_[table]);
        }
      }
    }
    for (std::size_t j = 0; j < rows_.bands.size(); ++j) {
      Strip left = rows_.bands[j].strip;
      if (w != ones_.data() && !among_bands_[j].empty())
        kernels.scale(left.values, w, 1, count, weighted), left.values = weighted;
      for (const auto& [k, table] : among_bands_[j])
        kernels.add_outer(left, rows_.bands[k].strip, count,
                          j == k ? kOwnHeight : rows_.bands[j].width, &tables_[table]);
    }
  }

  void add_singles(const DesignRows::Single& a, const DesignRows::Single& b, double factor,
                   Index count) {
    double* corner = &half_(b.column, a.column);
    if (!a.offset && !b.offset) {
      *corner += factor * design_kernels().dot(weighted_.data(), b.values, count);
      return;
    }
    for (Index i = 0; i < count; ++i)
      corner[(a.offset ? a.offset[i] * half_.rows() : 0) + (b.offset ? b.offset[i] : 0)] +=
          factor * weighted_[i] * b.values[i];
  }

  DesignRows rows_;
  std::vector<std::vector<Partner>> among_singles_, across_, among_bands_;
  Matrix half_;
  Buffer<double> tables_, weighted_, ones_;
};

}  // namespace

void gather_by_rows(Gathering& pass, Context& context) {
  // Only the blocks of the open pairs are read.
  Design design(pass.rows);
  std::vector<Index> origin, columns;  // of each block and each column in the whole pass
  Index terms = 0;
  for (Index j = 0; j <= pass.count(); ++j) {
    if (!pass.is_open.col(j).any()) continue;
    const bool is_response = j == pass.count();
    design.add(is_response ? Block{pass.r, {}, 0, {}} : pass.blocks[j]);
    origin.push_back(j), ++terms;
    for (Index c = 0; c < design.blocks().back().columns(); ++c)
      columns.push_back(pass.first_column[j] + c);
  }
  if (terms == 0) return;

  // A part must be worth its set-up, which grows with the size of the result.
  const Index n = pass.rows, cells = design.columns() * design.columns();
  const Index work = n * terms * terms;
  Index parts = 1;
  while (parts < kMostParts && 2 * parts * (4 * cells + 50000) < work &&
         (parts == 1 || 2 * parts * cells < kPartialValues))
    parts *= 2;
  // Larger tables take more rows at a time, to be worth bringing into the cache.
  const Index batch = std::clamp<Index>(cells / (8 * terms) / 512 * 512, 512, 8192);
  std::vector<Matrix> halves(parts);
  context.for_each(parts, work, [&](Index part) {
    Gatherer gatherer(design, std::min(batch, n + 1),
                      [&](Index a, Index b) { return pass.is_open(origin[a], origin[b]); });
    gatherer.add(n * part / parts, n * (part + 1) / parts, pass.w, context);
    halves[part] = gatherer.finish();
  });
  Matrix& half = halves[0];
  for (Index part = 1; part < parts; ++part) half += halves[part];

  const bool has_response = origin.back() == pass.count();
  const Index last = design.columns() - has_response;
  CrossProducts& sums = pass.sums;
  for (Index j = 0; j < last; ++j) {
    for (Index i = 0; i < last && sums.gram.size(); ++i)
      sums.gram(columns[i], columns[j]) += half(i, j) + half(j, i);
    if (has_response) sums.score[columns[j]] += half(last, j) + half(j, last);
  }
  if (has_response) sums.rss = 2 * half(last, last);
}

}  // namespace backfit
