#include "adaptive/hinge_scan.hpp"

#include "adaptive/hinge_kernels.hpp"
#include "backfit/numeric/cpu.hpp"

namespace backfit::hinges {
namespace {

// Sums of p^2 d^k, where d is the distance from a knot.
struct Moments {
  double m0 = 0, m1 = 0, m2 = 0;
  Moments shifted(double h) const { return {m0, m1 + h * m0, m2 + h * (2 * m1 + h * m0)}; }
  Moments mirrored() const { return {m0, -m1, m2}; }
  Moments operator+(const Moments& o) const { return {m0 + o.m0, m1 + o.m1, m2 + o.m2}; }
};

struct alignas(64) Sums {
  Pack level{}, slope{};
};

AddToBins* bin_kernel() {
#ifdef BACKFIT_HAS_AVX2
  if (use_avx2()) return avx2::add_to_hinge_bins;
#endif
  return baseline::add_to_hinge_bins;
}

}  // namespace

KnotScan::KnotScan(const Binned& x, const Support& parent, Index end_span, Index linear_span,
                   bool pairs)
    : x_(&x), pairs_(pairs), candidates_(x.knots.size()) {
  const Values t = x.knots;
  const Index count = t.size(), size = static_cast<Index>(parent.rows.size());
  std::vector<Moments> own(count);
  std::vector<Row> inside(count), beyond(count);
  for (Index i = 0; i < size; ++i) {
    const Row row = parent.rows[i], k = x.bin[row];
    const double d = x.offset[row], square = parent.values[i] * parent.values[i];
    own[k] = own[k] + Moments{square, square * d, square * d * d};
    ++inside[k];
    beyond[k] += d > 0;
  }
  while (first_ + 1 < count && inside[first_] == 0) ++first_;

  Moments sum;
  Index later = 0;
  for (Index k = count - 1; k >= first_; --k) {
    sum = sum.shifted(k + 1 < count ? t[k + 1] - t[k] : 0) + own[k];
    Candidate& c = candidates_[k];
    c.length = c.cc = sum.m2;
    c.cl = sum.m2 + (t[k] - t[first_]) * sum.m1;
    const Index above = later + beyond[k];
    const bool has_room =
        k == first_ ? above >= linear_span : std::min(above, size - above) >= end_span;
    c.is_allowed = inside[k] > 0 && above > 0 && has_room;
    later += inside[k];
  }
  sum = {};
  for (Index k = first_ + 1; pairs && k < count; ++k) {
    sum = (sum + own[k - 1].mirrored()).shifted(t[k] - t[k - 1]);
    Candidate& c = candidates_[k];
    if (sum.m2 >= c.length) break;
    c.is_lower = true;
    c.length = c.cc = sum.m2;
    c.cl = (t[k] - t[first_]) * sum.m1 - sum.m2;
  }
}

void KnotScan::absorb(const Support& parent, const Pack* packs, bool has_residual) {
  const Values t = x_->knots;
  const Index count = t.size(), size = static_cast<Index>(parent.rows.size());
  std::vector<Sums> sums(count);
  bin_kernel()(parent.rows.data(), reinterpret_cast<const double*>(packs), size, x_->bin.data(),
               x_->offset.data(), reinterpret_cast<double*>(sums.data()));

  std::vector<Pack> products(count);  // of each hinge with the vectors
  Pack level{}, product{};
  for (Index k = count - 1; k >= first_; --k) {
    const double h = k + 1 < count ? t[k + 1] - t[k] : 0;
    for (int a = 0; a < kWidth; ++a) {
      product[a] += h * level[a] + sums[k].slope[a];
      level[a] += sums[k].level[a];
    }
    products[k] = product;
  }
  level = product = {};
  for (Index k = first_ + 1; k < count && candidates_[k].is_lower; ++k) {
    for (int a = 0; a < kWidth; ++a) {
      level[a] += sums[k - 1].level[a];
      product[a] += (t[k] - t[k - 1]) * level[a] - sums[k - 1].slope[a];
    }
    products[k] = product;
  }
  for (Index k = first_; k < count; ++k) {
    Candidate& c = candidates_[k];
    if (has_residual) c.cr = products[k][0];
    for (int a = has_residual; a < kWidth; ++a) {
      c.cc -= products[k][a] * products[k][a];
      c.cl -= products[k][a] * products[first_][a];
    }
  }
}

double KnotScan::gain(Index knot) const {
  const Candidate &c = candidates_[knot], &line = candidates_[first_];
  if (!c.is_allowed) return 0;
  double found = 0, cc = c.cc, cr = c.cr;
  if (pairs_ && knot != first_ && line.cc > kDependent * line.length) {
    found = line.cr * line.cr / line.cc;
    cc -= c.cl * c.cl / line.cc;
    cr -= c.cl * line.cr / line.cc;
  }
  return cc > kDependent * c.length ? found + cr * cr / cc : found;
}

double KnotScan::best_gain() const {
  double best = 0;
  for (Index k = first_; k < x_->knots.size(); ++k) best = std::max(best, gain(k));
  return best;
}

Index KnotScan::first_reaching(double wanted) const {
  Index k = first_;
  while (k + 1 < x_->knots.size() && !(gain(k) >= wanted)) ++k;
  return k;
}

}  // namespace backfit::hinges
