// The pass over the rows that gathers X'WX, X'Wr and r'Wr.
#include "additive/design_rows.hpp"

namespace backfit {
namespace {

constexpr Index kMostParts = 16;
constexpr Index kPartialValues = 8'000'000;  // memory for the sums of all parts

// Sums over some rows. The response counts as one more column. Each pair of parts goes to one side
// of the diagonal, and a part with itself at half weight, so the result is half + half'.
class Gatherer {
 public:
  Gatherer(const Design& design, Index batch)
      : rows_(design, batch), size_(design.columns() + 1), weighted_(4 * batch), ones_(batch, 1.0) {
    half_.setZero(size_, size_);
    Index values = 0;
    for_tables([&](Index height, const auto& band) { values += 4 * height * band.width; });
    tables_.assign(values, 0.0);
  }

  void add(Index begin, Index end, Values w, Values r, Context& context) {
    rows_.for_batches(begin, end, [&](Index first, Index count) {
      context.poll();
      singles_ = rows_.singles;
      singles_.push_back({size_ - 1, nullptr, r.empty() ? nullptr : r.data() + first});
      add_batch(w.empty() ? ones_.data() : w.data() + first, count);
    });
  }

  Eigen::MatrixXd finish() {
    const double* table = tables_.data();
    const auto fold = [&](Index row, Index height, const DesignRows::Band& b, double factor) {
      for (Index first = 0; first + 4 <= b.width; ++first)
        for (Index i = 0; i < height; ++i)
          half_.col(row + i).segment<4>(b.column + first) +=
              factor * Eigen::Vector4d::Map(table + 4 * (first * height + i));
      table += 4 * height * b.width;
    };
    for (const auto& a : singles_)
      if (!a.offset)
        for (const auto& b : rows_.bands) fold(a.column, 1, b, 1);
    const auto& bands = rows_.bands;
    for (std::size_t j = 0; j < bands.size(); ++j)
      for (std::size_t k = j; k < bands.size(); ++k)
        fold(bands[j].column, bands[j].width, bands[k], j == k ? 0.5 : 1);
    return std::move(half_);
  }

 private:
  template <class Visit>
  void for_tables(Visit visit) {
    const auto& bands = rows_.bands;
    const auto is_dense = [](const DesignRows::Single& s) { return !s.offset; };
    const Index dense = std::count_if(rows_.singles.begin(), rows_.singles.end(), is_dense) + 1;
    for (std::size_t j = 0; j < bands.size(); ++j) {
      visit(dense, bands[j]);
      for (std::size_t k = j; k < bands.size(); ++k) visit(bands[j].width, bands[k]);
    }
  }

  void add_batch(const double* w, Index count) {
    const DesignKernels& kernels = design_kernels();
    double *table = tables_.data(), *weighted = weighted_.data();
    for (std::size_t j = 0; j < singles_.size(); ++j) {
      const auto& a = singles_[j];
      if (!a.values) {  // no response
        for (const auto& b : rows_.bands) table += 4 * b.width;
        continue;
      }
      for (Index i = 0; i < count; ++i) weighted[i] = w[i] * a.values[i];
      for (std::size_t k = j; k < singles_.size(); ++k)
        if (singles_[k].values) add_singles(a, singles_[k], j == k ? 0.5 : 1, count);
      for (const auto& b : rows_.bands) {
        if (a.offset) {
          kernels.add_strip(b.strip, weighted, a.offset, size_, 1, count,
                            &half_(b.column, a.column));
        } else {
          kernels.add_strip(b.strip, weighted, nullptr, 0, 4, count, table);
          table += 4 * b.width;
        }
      }
    }
    const auto& bands = rows_.bands;
    for (std::size_t j = 0; j < bands.size(); ++j) {
      Strip left = bands[j].strip;
      if (w != ones_.data())
        kernels.scale(left.values, w, 1, count, weighted), left.values = weighted;
      for (std::size_t k = j; k < bands.size(); ++k) {
        kernels.add_outer(left, bands[k].strip, count, bands[j].width, table);
        table += 4 * bands[j].width * bands[k].width;
      }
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
      corner[(a.offset ? a.offset[i] * size_ : 0) + (b.offset ? b.offset[i] : 0)] +=
          factor * weighted_[i] * b.values[i];
  }

  DesignRows rows_;
  Index size_;
  std::vector<DesignRows::Single> singles_;
  Eigen::MatrixXd half_;
  Buffer<double> tables_, weighted_, ones_;
};

}  // namespace

CrossProducts Design::gather(Values w, Values r, Context& context) const {
  const Index p = columns_, cells = (p + 1) * (p + 1), terms = static_cast<Index>(blocks_.size());
  // A part must be worth its set-up, which grows with the size of the result.
  const Index work = rows_ * (terms + 1) * (terms + 1);
  Index parts = 1;
  while (parts < kMostParts && 2 * parts * (4 * cells + 50000) < work &&
         (parts == 1 || 2 * parts * cells < kPartialValues))
    parts *= 2;
  // Larger tables take more rows at a time, to be worth bringing into the cache.
  const Index batch = std::clamp<Index>(cells / (8 * terms + 1) / 512 * 512, 512, 8192);
  std::vector<Eigen::MatrixXd> halves(parts);
  context.for_each(parts, work, [&](Index part) {
    Gatherer gatherer(*this, std::min(batch, rows_ + 1));
    gatherer.add(rows_ * part / parts, rows_ * (part + 1) / parts, w, r, context);
    halves[part] = gatherer.finish();
  });
  Eigen::MatrixXd& half = halves[0];
  for (Index part = 1; part < parts; ++part) half += halves[part];
  return {half.topLeftCorner(p, p) + half.topLeftCorner(p, p).transpose(),
          half.col(p).head(p) + half.row(p).head(p).transpose(), 2 * half(p, p)};
}

}  // namespace backfit
