#include "backfit/smooth/grid_loess.hpp"

#include <cmath>
#include <limits>
#include <stdexcept>

#include "numeric/dispatch.hpp"
#include "smooth/grid_kernels.hpp"
#include "smooth/grid_slide_kernels.hpp"

namespace backfit {
namespace {

// The windows from which sliding sums beat a single fit, a weighted convolution and a plain one.
constexpr Index kWide = 80, kWideWeighted = 250, kWidePlain = 2000;

}  // namespace

GridLoess::GridLoess(Index n, Index stride, GridWindow window, Values pattern)
    : n_(n), stride_(stride), window_(window), half_(window.size / 2) {
  if (!pattern.empty()) {
    steps_.reserve(n);
    starts_.push_back(0);
    for (Index series = 0; series < stride; ++series) {
      Row step = 0;
      for (Index i = series; i < n; i += stride, ++step)
        if (!std::isnan(pattern[i])) steps_.push_back(step);
      if (static_cast<Index>(steps_.size()) == starts_.back())
        throw std::invalid_argument("every subseries needs an observed value");
      starts_.push_back(static_cast<Index>(steps_.size()));
    }
  }
  if (half_ > n / stride / 2 || window.size >= kWidePlain) return;  // Nothing is convolved.
  double m0 = 0, m2 = 0, m4 = 0;
  for (Index j = 0; j <= half_; ++j) {
    const double u = static_cast<double>(j) / half_, rest = 1 - u * u * u;
    tricube_.push_back(rest * rest * rest);
    const double both = (j ? 2 : 1) * tricube_[j];
    m0 += both, m2 += both * u * u, m4 += both * u * u * u * u;
  }
  // In a symmetric window the slope drops out.
  const double bend = window.degree == 2 && half_ > 1 ? m2 / m4 : 0;
  for (Index j = 0; j <= half_; ++j) {
    const double u = static_cast<double>(j) / half_;
    taps_.push_back(tricube_[j] * (1 - bend * u * u) / (m0 - bend * m2));
  }
}

// Whole windows are convolutions. A gap within one, even at its rim, makes the result NaN, and
// that sends the row to complete() with those near the ends.
void GridLoess::apply(const double* y, const double* w, Index margin, double* out,
                      Context& context) const {
  const GridKernels& kernels = BACKFIT_KERNELS(grid_kernels);
  const bool convolves =
      !taps_.empty() && (!w || (window_.degree < 2 && window_.size < kWideWeighted));
  const Index reach = convolves ? half_ * stride_ : n_, rows = n_ + 2 * margin;
  const Index q = std::min(window_.size, n_ / stride_ + 1);
  const Index chunk = std::max(Context::kChunk, q < kWide ? 0 : q * stride_);
  const Index work = rows * (1 + std::min(q, kWidePlain) / 16);
  out += margin;
  context.for_each((rows + chunk - 1) / chunk, work, [&](Index c) {
    const Index begin = c * chunk - margin, end = std::min(begin + chunk, n_ + margin);
    const Index first = std::clamp(reach, begin, end);
    const Index whole = std::clamp(n_ - reach, first, end) - first;
    const Index count = whole - whole % GridKernels::kBlock;
    bool has_holes = false;
    if (count > 0 && w)
      has_holes = kernels.weighted(y + first, w + first, tricube_.data(), half_, stride_,
                                   window_.degree, count, out + first);
    else if (count > 0)
      has_holes = kernels.convolve(y + first, taps_.data(), half_, stride_, count, out + first);
    std::fill(out + begin, out + first, std::numeric_limits<double>::quiet_NaN());
    std::fill(out + first + count, out + end, std::numeric_limits<double>::quiet_NaN());
    if (has_holes || count < end - begin) complete(y, w, begin, end, out, context);
  });
}

void GridLoess::complete(const double* y, const double* w, Index begin, Index end, double* out,
                         Context& context) const {
  const GridKernels& kernels = BACKFIT_KERNELS(grid_kernels);
  const auto slide = BACKFIT_KERNELS(slide_kernels).slide;
  // A stretch of one series is packed side by side, and serves the windows that lie within it.
  const Index room = 2 * std::min(window_.size, n_ / stride_ + 1) + 24;
  Buffer<double> packed(4 * room);
  double *xs = packed.data(), *ys = xs + room, *ws = ys + room, *scratch = ws + room;
  Index spent = 0;
  for (Index lead = begin; lead < std::min(begin + stride_, end); ++lead) {
    const Index series = (lead + stride_) % stride_;
    const Row* steps = steps_.empty() ? nullptr : steps_.data() + starts_[series];
    const Index m = steps ? starts_[series + 1] - starts_[series] : (n_ - 1 - series) / stride_ + 1;
    const Index q = std::min(window_.size, m);
    const auto step = [&](Index k) -> Index { return steps ? steps[k] : k; };
    SlidingWindow sliding{y + series, w ? w + series : nullptr, steps, stride_, window_.degree};
    Index first = -1, from = 0, to = 0, at = (lead - series) / stride_;
    for (Index i = lead; i < end; i += stride_, ++at) {
      if (!std::isnan(out[i])) continue;
      const auto lags = [&](Index k) { return step(k + q) - at < at - step(k); };
      if (first < 0) {
        first = 0;
        for (Index last = m - q; first < last;) {
          const Index middle = (first + last) / 2;
          lags(middle) ? first = middle + 1 : last = middle;
        }
      }
      while (first < m - q && lags(first)) ++first;
      const auto radius = static_cast<double>(std::max(at - step(first), step(first + q - 1) - at) +
                                              (window_.size - q) / 2);
      if (q >= kWide && slide(sliding, first, first + q, static_cast<double>(at), radius, out + i))
        continue;
      if (first + q > to) {
        from = first, to = std::min(m, first + q + std::min(q + 16, (end - i) / stride_));
        for (Index k = from; k < to; ++k) {
          const Index row = step(k) * stride_ + series;
          xs[k - from] = static_cast<double>(step(k));
          ys[k - from] = y[row];
          ws[k - from] = w ? w[row] : 1;
        }
        for (Index k = to - from; k < to - from + 3; ++k) xs[k] = ys[k] = ws[k] = 0;
      }
      const auto fit = [&, k = first - from](double radius) {
        return kernels.fit_at(xs + k, ys + k, ws + k, (q + 3) / 4 * 4, static_cast<double>(at),
                              radius, window_.degree, scratch);
      };
      out[i] = fit(radius);
      if (std::isnan(out[i])) out[i] = fit(radius + 1);  // All neighbours lay on the rim.
      if ((spent += q) > 1 << 22) spent = 0, context.poll();
    }
  }
}

}  // namespace backfit
