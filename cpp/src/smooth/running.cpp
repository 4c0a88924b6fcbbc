#include "backfit/smooth/running.hpp"

namespace backfit {
namespace {

// Centred sums of a set of sites; x is measured from the run's pivot.
struct Moments {
  double w, mean, xx, y, xy;

  static Moments of(double x, double w, double wy) { return {w, x, 0, wy, 0}; }

  friend Moments operator+(const Moments& a, const Moments& b) {
    const double w = a.w + b.w, inverse = 1 / w, gap = b.mean - a.mean;
    const double share_a = a.w * inverse, share_b = b.w * inverse;
    return {w, a.mean + gap * share_b, a.xx + b.xx + gap * gap * a.w * share_b, a.y + b.y,
            a.xy + b.xy + gap * (share_a * b.y - share_b * a.y)};
  }
};

struct Line {
  double level, slope;
  friend Line operator+(Line a, Line b) { return {a.level + b.level, a.slope + b.slope}; }
};

// Calls emit(i, sum, pivot) with the sum of item(j, pivot) over each window i, in O(n) and with
// no subtraction. Windows are taken in runs that share a site, the pivot: each is then a suffix
// ending at the pivot plus a prefix that starts after it.
template <class Item, class Emit>
void slide(const Windows& windows, Context& context, Item item, Emit emit) {
  using Sum = decltype(item(0, 0));
  const Row *low = windows.low.data(), *high = windows.high.data();
  const Index count = static_cast<Index>(windows.low.size());
  const auto run_end = [&](Index first) {
    Index step = 1;  // Gallop, since runs may be of any length.
    while (first + step < count && low[first + step] < high[first]) step *= 2;
    return std::lower_bound(low + first + step / 2, low + std::min(first + step, count),
                            high[first]) -
           low;
  };
  // The runs fix the result. Few tasks let them share the memory for their suffixes.
  const Index least = std::max(Context::kChunk, count / context.threads());
  std::vector<Index> tasks{0};
  for (Index i = 0; i < count;) {
    i = run_end(i);
    if (i - tasks.back() >= least || i == count) tasks.push_back(i);
  }
  context.for_each(static_cast<Index>(tasks.size()) - 1, 2 * count, [&](Index task) {
    Buffer<Sum> suffix;
    for (Index i = tasks[task]; i < tasks[task + 1];) {
      const Index pivot = high[i] - 1, length = high[i] - low[i];
      if (static_cast<Index>(suffix.size()) < length) suffix = Buffer<Sum>(length);
      Sum sum = suffix[0] = item(pivot, pivot);
      for (Index k = 1; k < length; ++k) suffix[k] = sum = sum + item(pivot - k, pivot);
      for (; i < count && high[i] == pivot + 1 && low[i] <= pivot; ++i)
        emit(i, suffix[pivot - low[i]], pivot);
      for (Index next = pivot + 1; i < count && low[i] <= pivot; ++i) {
        if (next == pivot + 1) sum = item(next++, pivot);
        for (; next < high[i]; ++next) sum = sum + item(next, pivot);
        emit(i, suffix[pivot - low[i]] + sum, pivot);
      }
    }
  });
}

// weighted(j) is the response times the weight.
template <class Weighted>
void fit_windows(Values x, Values w, Weighted weighted, const Windows& windows, int degree,
                 double* fit, double* slope, double* reach, Context& context) {
  slide(
      windows, context,
      [=](Index j, Index pivot) { return Moments::of(x[j] - x[pivot], w[j], weighted(j)); },
      [=](Index i, const Moments& m, Index pivot) {
        const double offset = (x[i] - x[pivot]) - m.mean, per_w = 1 / m.w;
        const double per_xx = degree == 1 && m.xx > 0 ? 1 / m.xx : 0;
        fit[i] = m.y * per_w + m.xy * per_xx * offset;
        if (slope) slope[i] = m.xy * per_xx;
        if (reach) reach[i] = per_w + offset * offset * per_xx;
      });
}

class RunningSmoother final : public Smoother {
 public:
  RunningSmoother(Sites sites, Windows windows, int degree)
      : Smoother(std::move(sites)), windows_(std::move(windows)), degree_(degree) {}

  bool keeps_lines() const override { return degree_ == 1; }
  bool is_penalized() const override { return false; }
  double parameter() const override { return 0; }
  void reweight(Values w, double, Context&) override { w_ = w; }
  void smooth(const double* wy, double* fit, double* slope, Context& context) override {
    fit_windows(
        sites().x, w_, [wy](Index j) { return wy[j]; }, windows_, degree_, fit, slope, nullptr,
        context);
  }

 private:
  Windows windows_;
  int degree_;
  Values w_;
};

}  // namespace

Windows find_windows(Index count, Values rank, double half_width) {
  Windows out{Buffer<Row>(count), Buffer<Row>(count)};
  if (rank.empty()) {
    const Row n = static_cast<Row>(count), k = static_cast<Row>(std::min<double>(half_width, n));
    for (Row i = 0; i < n; ++i) out.low[i] = std::max(i - k, 0);
    for (Row i = 0; i < n; ++i) out.high[i] = i + 1 + std::min(k, n - 1 - i);
    return out;
  }
  const double limit = half_width + 1e-6;  // Ranks that are sums of weights carry rounding.
  Row low = 0, high = 0;
  for (Index i = 0; i < count; ++i) {
    while (low < i && rank[i] - rank[low] > limit) ++low;
    while (high < count && (high <= i || rank[high] - rank[i] <= limit)) ++high;
    out.low[i] = low, out.high[i] = high;
  }
  return out;
}

Windows sliding_windows(Index count, Index half_width) {
  Windows out{Buffer<Row>(count), Buffer<Row>(count)};
  const Row n = static_cast<Row>(count), k = static_cast<Row>(std::min(half_width, count));
  const Row width = static_cast<Row>(std::min(2 * Index{k} + 1, count));
  for (Row i = 0; i < n; ++i) out.low[i] = std::min(std::max(i - k, 0), n - width);
  for (Row i = 0; i < n; ++i) out.high[i] = out.low[i] + width;
  return out;
}

void running_fit(Values x, Values w, Values y, const Windows& windows, int degree, double* fit,
                 double* slope, double* reach, Context& context) {
  fit_windows(
      x, w, [=](Index j) { return w[j] * y[j]; }, windows, degree, fit, slope, reach, context);
}

WindowMoments window_moments(Values x, Values w, const Windows& windows, Context& context) {
  const std::size_t count = windows.low.size();
  WindowMoments out{Buffer<double>(count), Buffer<double>(count), Buffer<double>(count)};
  slide(
      windows, context, [=](Index j, Index pivot) { return Moments::of(x[j] - x[pivot], w[j], 0); },
      [&](Index i, const Moments& m, Index pivot) {
        out.weight[i] = m.w, out.spread[i] = m.xx;
        out.mean[i] = m.mean + (x[pivot] - x[windows.low[i]]);
      });
  return out;
}

// S_ij / w_j is a line in x_j, and j lies in window i just when i lies in window j.
void running_transposed(Values x, Values w, const double* v, const Windows& windows, int degree,
                        double* out, Context& context) {
  const WindowMoments m = window_moments(x, w, windows, context);
  slide(
      windows, context,
      [&](Index i, Index pivot) {
        const double edge = x[windows.low[i]];
        const double tilt =
            degree == 1 && m.spread[i] > 0 ? (x[i] - edge - m.mean[i]) / m.spread[i] : 0;
        return Line{v[i] * (1 / m.weight[i] + tilt * (x[pivot] - edge - m.mean[i])), v[i] * tilt};
      },
      [&](Index j, Line sum, Index pivot) {
        out[j] = w[j] * (sum.level + sum.slope * (x[j] - x[pivot]));
      });
}

std::unique_ptr<Smoother> make_running_smoother(Sites sites, Windows windows, int degree) {
  return std::make_unique<RunningSmoother>(std::move(sites), std::move(windows), degree);
}

}  // namespace backfit
