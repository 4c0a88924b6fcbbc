#include "backfit/additive/ordinal.hpp"

#include <cmath>
#include <numeric>

namespace backfit {
namespace {

constexpr double kRoot2 = 1.4142135623730951, kLogRoot2Pi = 0.9189385332046727;
constexpr int kMostSteps = 100;

// log F(z), f / F, and f' / f.
struct Tail {
  double log, ratio, bend;
};

Tail tail(double z, bool is_normal) {
  if (std::isinf(z)) return {std::min(z, 0.0), 0, 0};
  if (!is_normal) {
    const double e = std::exp(-std::abs(z)), rest = (z > 0 ? e : 1) / (1 + e);
    return {std::min(z, 0.0) - std::log1p(e), rest, 2 * rest - 1};
  }
  const double log_density = -z * z / 2 - kLogRoot2Pi;
  if (z > -30) {
    const double below = std::erfc(-z / kRoot2) / 2;
    return {std::log(below), std::exp(log_density) / below, -z};
  }
  const double q = 1 / (z * z), ratio = -z / (1 - q * (1 - 3 * q * (1 - 5 * q * (1 - 7 * q))));
  return {log_density - std::log(ratio), ratio, -z};
}

// For p = F(high) - F(low): log p, and f / p and f' / f at each end.
struct Cell {
  double log, low, high, low_bend, high_bend;
};

Cell cell(const std::vector<double>& cuts, std::size_t k, double eta, bool is_normal) {
  const double low = k > 0 ? cuts[k - 1] - eta : -HUGE_VAL;
  const double high = k < cuts.size() ? cuts[k] - eta : HUGE_VAL;
  const bool is_mirrored = low + high > 0;  // Only the lower tail keeps its digits.
  const Tail near = tail(is_mirrored ? -low : high, is_normal);
  const Tail far = tail(is_mirrored ? -high : low, is_normal);
  const double share = -std::expm1(far.log - near.log), log = near.log + std::log(share);
  const double inner = near.ratio / share, outer = far.ratio * (1 - share) / share;
  if (is_mirrored) return {log, inner, outer, -near.bend, -far.bend};
  return {log, outer, inner, far.bend, near.bend};
}

struct Point {
  double below, above, density;
};

Point point(double z, bool is_normal) {
  const double e = is_normal ? std::exp(-z * z / 2 - kLogRoot2Pi) : std::exp(-std::abs(z));
  const double small = is_normal ? std::erfc(std::abs(z) / kRoot2) / 2 : e / (1 + e);
  const double density = is_normal ? e : small * (1 - small);
  return z > 0 ? Point{1 - small, small, density} : Point{small, 1 - small, density};
}

// Adds up, in order, the `size` sums that body(begin, end, sums) makes for each chunk.
template <class Body>
std::vector<double> sum_rows(Index n, Index size, Context& context, Body body) {
  std::vector<double> parts((Context::chunks(n) + 1) * size, 0.0);
  context.for_chunks(n, [&](Index begin, Index end) {
    std::vector<double> own(size, 0.0);
    body(begin, end, own.data());
    std::copy(own.begin(), own.end(), &parts[begin / Context::kChunk * size]);
  });
  for (std::size_t k = size; k < parts.size(); ++k) parts[k % size] += parts[k];
  parts.resize(size);
  return parts;
}

}  // namespace

std::vector<double> OrderedClasses::Band::solve(std::vector<double> right) const {
  std::vector<double> pivots(diagonal);
  for (std::size_t k = 0; k < pivots.size(); ++k) {
    const double factor = k ? beside[k] / pivots[k - 1] : 0;
    pivots[k] = std::max(pivots[k] - factor * beside[k], 1e-14 * pivots[k] + 1e-290);
    if (k) right[k] -= factor * right[k - 1];
  }
  for (std::size_t k = pivots.size(); k-- > 0;)
    right[k] = (right[k] - (k + 1 < pivots.size() ? beside[k + 1] * right[k + 1] : 0)) / pivots[k];
  return right;
}

OrderedClasses::OrderedClasses(View<Row> classes, Index count, Values prior, bool is_normal)
    : classes_(classes), prior_(prior), is_normal_(is_normal), crossed_((count - 1) * rows()) {
  std::vector<double> mass(count, 0.0);
  for (Index i = 0; i < rows(); ++i) mass[classes[i]] += prior.empty() ? 1 : prior[i];
  for (auto split = mass.begin() + 1; split < mass.end(); ++split) {
    const double odds =
        std::accumulate(mass.begin(), split, 0.0) / std::accumulate(split, mass.end(), 0.0);
    const double cut = std::log(odds) / (is_normal ? 1.7 : 1);
    marginal_.push_back(marginal_.empty() ? cut : std::max(cut, marginal_.back() + 1e-9));
  }
}

OrderedClasses::Slopes OrderedClasses::slopes(const double* eta, const std::vector<double>& cuts,
                                              Context& context) const {
  // Each array has a spare entry at both ends, for the infinite cuts.
  const Index m = static_cast<Index>(cuts.size()), width = m + 2;
  const auto sums =
      sum_rows(rows(), 3 * width + 1, context, [&](Index begin, Index end, double* out) {
        double *gradient = out, *diagonal = out + width, *beside = out + 2 * width;
        for (Index i = begin; i < end; ++i) {
          const Row k = classes_[i];
          const double w = prior_.empty() ? 1 : prior_[i];
          const Cell c = cell(cuts, k, eta[i], is_normal_);
          out[3 * width] -= 2 * w * c.log;
          gradient[k] -= w * c.low, gradient[k + 1] += w * c.high;
          diagonal[k] += w * c.low * (c.low + c.low_bend);
          diagonal[k + 1] += w * c.high * (c.high - c.high_bend);
          beside[k + 1] -= w * c.low * c.high;
        }
      });
  const auto part = [&](Index k) {
    return std::vector<double>(&sums[k * width + 1], &sums[k * width + 1] + m);
  };
  return {sums.back(), part(0), {part(1), part(2)}};
}

// Newton's method, with steps that are held to a growing radius and halved until they gain.
void OrderedClasses::place_cuts(const double* eta, Context& context) {
  if (cuts_.empty()) {
    std::vector<double> sorted(eta, eta + rows());
    std::nth_element(sorted.begin(), sorted.begin() + rows() / 2, sorted.end());
    for (double cut : marginal_) cuts_.push_back(cut + sorted[rows() / 2]);
  }
  Slopes now = slopes(eta, cuts_, context);
  double radius = 4;
  for (int steps = 0; steps < kMostSteps && std::isfinite(now.deviance); ++steps) {
    const std::vector<double> step = now.curvature.solve(now.gradient);
    double size = 0, relative = 0;
    for (std::size_t k = 0; k < step.size(); ++k) {
      size = std::max(size, std::abs(step[k]));
      if (k)
        relative = std::max(relative, std::abs(step[k] - step[k - 1]) / (cuts_[k] - cuts_[k - 1]));
    }
    std::vector<double> trial(cuts_);
    for (double share = std::min(1.0, radius / size);; share /= 2) {
      if (!(share * size > 1e-14)) return;
      for (std::size_t k = 0; k < step.size(); ++k) trial[k] = cuts_[k] + share * step[k];
      if (std::adjacent_find(trial.begin(), trial.end(), std::greater_equal<>()) != trial.end())
        continue;
      if (std::max(size, relative) < 1e-6) return cuts_.swap(trial);  // It leaves its square.
      Slopes next = slopes(eta, trial, context);
      if (!(next.deviance <= now.deviance * (1 + 1e-12))) continue;
      now = std::move(next), radius = std::max(4.0, 2 * share * size);
      break;
    }
    cuts_.swap(trial);
  }
}

double OrderedClasses::score(const double* eta, double* w, double* score, Context& context) {
  if (!std::all_of(eta, eta + rows(), [](double v) { return std::abs(v) < 1e100; })) return NAN;
  place_cuts(eta, context);
  const Index m = static_cast<Index>(cuts_.size()), n = rows();
  const auto sums = sum_rows(n, 2 * m + 1, context, [&](Index begin, Index end, double* out) {
    for (Index i = begin; i < end; ++i) {
      const double weight = prior_.empty() ? 1 : prior_[i];
      const Cell own = cell(cuts_, classes_[i], eta[i], is_normal_);
      out[2 * m] -= 2 * weight * own.log, score[i] = weight * (own.low - own.high), w[i] = 0;
      Point low{0, 1, 0};
      for (Index k = 0; k <= m; ++k) {
        const Point high = k < m ? point(cuts_[k] - eta[i], is_normal_) : Point{1, 0, 0};
        const double p = low.below < 0.5 ? high.below - low.below : low.above - high.above;
        const double over = p > 1e-200 ? weight / p : 0, slope = high.density - low.density;
        w[i] += over * slope * slope;
        if (k > 0) {
          crossed_[(k - 1) * n + i] -= over * slope * low.density;
          out[k - 1] += over * low.density * low.density;
        }
        if (k < m) {
          crossed_[k * n + i] = over * slope * high.density;
          out[k] += over * high.density * high.density;
          out[m + k] -= over * low.density * high.density;
        }
        low = high;
      }
    }
  });
  information_ = {{&sums[0], &sums[m]}, {&sums[m], &sums[2 * m]}};
  return sums.back();
}

void OrderedClasses::couple(const double* v, double* out, Context& context) const {
  const Index m = static_cast<Index>(cuts_.size()), n = rows();
  const std::vector<double> moves =
      information_.solve(sum_rows(n, m, context, [&](Index begin, Index end, double* sums) {
        for (Index k = 0; k < m; ++k)
          sums[k] = std::inner_product(v + begin, v + end, &crossed_[k * n + begin], 0.0);
      }));
  context.for_chunks(n, [&](Index begin, Index end) {
    std::fill(out + begin, out + end, 0.0);
    for (Index k = 0; k < m; ++k)
      for (Index i = begin; i < end; ++i) out[i] += moves[k] * crossed_[k * n + i];
  });
}

}  // namespace backfit
