#include "backfit/penalized/search.hpp"

#include <cmath>
#include <numeric>

namespace backfit {
namespace {

constexpr double kLeastDf = 1e-5;  // what a penalty leaves at its upper bound
constexpr double kAtBound = 1e-9;  // in rho
constexpr double kScanSpacing = 0.5, kScanReach = 25;
// Terms compete for their smoothest coordinates. A scan takes V as diagonal in the others.
constexpr std::size_t kMostRotated = 100;
constexpr Index kMostScanned = 4000;   // Of more levels than this, a sample is scanned.
constexpr double kLongestStep = 4;     // in rho
constexpr double kSettledStep = 0.02;  // The error after it is about its square.
constexpr int kMostNewtonSteps = 100, kMostHalvings = 8, kMostScans = 3;

// For each coordinate that a penalty acts on, the lambda that would halve it.
std::vector<double> halving_lambdas(const Penalty& penalty, const Vector& gram) {
  std::vector<double> out;
  for (Index i = 0; i < penalty.diagonal.size(); ++i)
    if (penalty.diagonal[i] > 0 && gram[penalty.first + i] > 0)
      out.push_back(gram[penalty.first + i] / penalty.diagonal[i]);
  return out;
}

Vector clipped(const Vector& rho, const Vector& low, const Vector& high) {
  return rho.cwiseMax(low).cwiseMin(high);
}

}  // namespace

std::pair<Vector, Vector> Rescaling::changes(const Vector& log_c) const {
  constexpr Index kFactors = 16;  // so many of exp(25) at most do not overflow
  const Eigen::ArrayXd c = log_c.array().exp();
  Eigen::ArrayXd rss = Eigen::ArrayXd::Zero(c.size()), log_determinant = rss, ratio = rss + 1;
  Eigen::ArrayXd pivot(c.size());
  for (Index i = 0; i < values.size(); ++i) {
    pivot = (1 - values[i]) + c * values[i];
    rss += projections[i] * projections[i] * (c - 1) / pivot;
    ratio *= pivot / ((1 - shares[i]) + c * shares[i]);
    if (i % kFactors == kFactors - 1) log_determinant += ratio.log(), ratio.setOnes();
  }
  return {rss, log_determinant + ratio.log()};
}

SmoothnessSearch::SmoothnessSearch(std::shared_ptr<const PenalizedSystem> system,
                                   std::vector<Penalty> penalties, const Vector& lambdas)
    : system_(std::move(system)),
      fixed_(Vector::Zero(system_->size())),
      dispersion_(system_->dispersion) {
  const Vector gram = system_->gram_diagonal();
  const Index free = lambdas.array().isNaN().count();
  low_.resize(free), high_.resize(free), rough_.resize(free);
  for (Index k = 0; k < lambdas.size(); ++k) {
    Penalty& penalty = penalties[k];
    std::vector<double> halving = halving_lambdas(penalty, gram);
    double highest = 1e-290, least = HUGE_VAL;
    for (double lambda : halving) highest += lambda;
    highest /= kLeastDf;
    if (!std::isnan(lambdas[k])) {
      fixed_.segment(penalty.first, penalty.diagonal.size()) +=
          std::min(lambdas[k], 1e12 * highest) * penalty.diagonal;
      continue;
    }
    for (double lambda : halving)  // Those that are far smaller belong to columns that no row sees.
      if (lambda > 1e-26 * highest) least = std::min(least, lambda);
    const Index own = count();
    high_[own] = std::log(highest);
    low_[own] = std::min(std::log(1e-13 * least), high_[own] - 1);
    // A search starts from rough curves, so that no term has to make up for another.
    const auto typical = halving.begin() + static_cast<Index>(0.6 * halving.size());
    std::nth_element(halving.begin(), typical, halving.end());
    rough_[own] = halving.empty() ? low_[own] : std::log(*typical);
    chosen_.push_back(std::move(penalty));
  }
  Vector all = fixed_;
  for (const Penalty& penalty : chosen_)
    all.segment(penalty.first, penalty.diagonal.size()) += penalty.diagonal;
  unpenalized_ = (all.array() == 0).count() - system_->switched_off;
}

SmoothnessSearch::Choice SmoothnessSearch::at(const Vector& rho, Context& context) const {
  context.poll();
  Vector penalty = fixed_;
  for (Index k = 0; k < count(); ++k)
    penalty.segment(chosen_[k].first, chosen_[k].diagonal.size()) +=
        std::exp(rho[k]) * chosen_[k].diagonal;
  return {rho, std::make_shared<PenalizedFit>(system_, std::move(penalty), context)};
}

SmoothnessSearch::Choice SmoothnessSearch::run(Criterion wanted, Vector start, bool scans,
                                               Context& context) {
  const bool is_perfect = system_->sums.rss < 1e-250;
  if (is_perfect || count() == 0) return at(high_, context);
  start = clipped(start.array().isNaN().select(rough_, start), low_, high_);
  for (Index k = 0; scans && k < count(); ++k)  // Or a scan could not reach the rough end.
    if (high_[k] - low_[k] > 56) start[k] = std::min(start[k], high_[k] - 14);
  Choice now = at(start, context);

  criterion_ = Criterion::kReml;
  const bool needs_dispersion = wanted == Criterion::kCp && !dispersion_;
  if (scans || needs_dispersion) {
    // If Newton's method goes far, the scan saw the other terms at the wrong smoothness.
    for (int round = 0; round < kMostScans; ++round) {
      now = scan(std::move(now), context);
      if (wanted == Criterion::kScan) return now;
      const Vector scanned = now.rho;
      now = newton(std::move(now), context);
      const auto is_bent = now.rho.array() < high_.array() - 9;
      if (!(is_bent && (now.rho - scanned).array().abs() >= 2).any()) break;
    }
    if (wanted == Criterion::kReml) return now;
  }
  if (needs_dispersion)
    dispersion_ = now.fit->rss() / std::max(system_->rows - now.fit->df(context), 1.0);
  criterion_ = wanted == Criterion::kScan ? Criterion::kReml : wanted;
  if (!scans) return newton(std::move(now), context);
  // A term that REML made straight would sit where every gradient vanishes.
  const Vector inside = now.rho.cwiseMin(Vector(high_.array() - 11).cwiseMax(low_));
  const Choice other = newton(at(inside, context), context);
  now = newton(std::move(now), context);
  return value(*now.fit, 0, context) < value(*other.fit, 0, context) ? now : other;
}

// The core's inverse must have been computed.
Rescaling SmoothnessSearch::rescaling(const Choice& now, Index k, Context& context) const {
  PenalizedFit& fit = *now.fit;
  const Penalty& penalty = chosen_[k];
  std::vector<Index> own;
  for (Index i = 0; i < penalty.diagonal.size(); i += 1 + penalty.diagonal.size() / kMostScanned)
    if (penalty.diagonal[i] > 0) own.push_back(i);
  const Vector weighted = std::exp(now.rho[k]) * penalty.diagonal(own), root = weighted.cwiseSqrt();
  for (Index& i : own) i += penalty.first;
  Rescaling out{
      {}, root.cwiseProduct(fit.coordinates()(own)), weighted.cwiseQuotient(fit.penalty()(own))};
  if (is_on_group(k)) {
    out.values = weighted.array() / (weighted + system_->gram_diagonal()(own)).array();
  } else {
    const Matrix& inverse = fit.inverse(context);
    out.values = weighted.cwiseProduct(inverse.diagonal()(own));
    std::vector<Index> smoothest(own.size());
    std::iota(smoothest.begin(), smoothest.end(), 0);
    std::stable_sort(smoothest.begin(), smoothest.end(),
                     [&](Index a, Index b) { return out.values[a] < out.values[b]; });
    smoothest.resize(std::min(own.size(), kMostRotated));
    std::vector<Index> rotated;
    for (Index i : smoothest) rotated.push_back(own[i]);
    const Vector roots = root(smoothest);
    const Spectrum spectrum = symmetric_eigen(
        roots.asDiagonal() * Matrix(inverse(rotated, rotated)) * roots.asDiagonal(), context);
    out.values(smoothest) = spectrum.values;
    out.projections(smoothest) =
        product(spectrum.vectors.transpose(), Vector(out.projections(smoothest)), context).col(0);
  }
  out.values = out.values.cwiseMax(1e-300).cwiseMin(1);
  return out;
}

// Moves every rho to the global minimum along it.
SmoothnessSearch::Choice SmoothnessSearch::scan(Choice now, Context& context) const {
  Vector best = now.rho, gains = Vector::Zero(count());
  now.fit->inverse(context);
  const double penalized_rss = now.fit->penalized_rss();
  const double least_rss = 1e-13 * system_->sums.rss + 1e-300;
  context.for_each(count(), 100 * system_->core_size(), [&](Index k) {
    std::vector<double> grid{now.rho[k]};
    for (double rho = high_[k]; rho > low_[k]; rho -= kScanSpacing)
      if (std::abs(rho - now.rho[k]) < kScanReach) grid.push_back(rho);
    const Index size = static_cast<Index>(grid.size());
    const auto [rss, log_determinant] =
        rescaling(now, k, context).changes(Vector::Map(grid.data(), size).array() - now.rho[k]);
    const auto sampled = static_cast<double>(1 + chosen_[k].diagonal.size() / kMostScanned);
    Vector values = sampled * log_determinant;
    for (Index g = 0; g < size; ++g)
      values[g] += misfit(std::max(penalized_rss + sampled * rss[g], least_rss)).value;
    const double least = values.minCoeff();
    Index g = 0;
    while (g + 1 < size && values[g] > least + 1e-7) ++g;  // The smoothest wins a tie.
    best[k] = grid[g], gains[k] = values[0] - values[g];
  });
  const auto is_unmoved = best.array() == now.rho.array();
  if ((best - now.rho).cwiseAbs().maxCoeff() < 0.8 &&
      (best.array() < high_.array() || is_unmoved).all())
    return now;  // Newton's method needs no help over that distance.
  // Terms that compete for the same signal cannot all move at once.
  Index leader = 0;
  gains.maxCoeff(&leader);
  Vector only = now.rho;
  only[leader] = best[leader];
  for (const Vector& trial : {best, only}) {
    if (trial == now.rho) continue;
    Choice found = at(trial, context);
    if (value(*found.fit, 0, context) < value(*now.fit, 0, context)) return found;
  }
  return now;
}

SmoothnessSearch::Choice SmoothnessSearch::newton(Choice now, Context& context) const {
  double level = value(*now.fit, 0, context);
  for (int steps = 0; steps < kMostNewtonSteps && std::isfinite(level); ++steps) {
    const auto [gradient, hessian] = derivatives(now, context);
    std::vector<Index> free;
    for (Index k = 0; k < count(); ++k) {
      const bool is_held =
          gradient[k] < 0 ? now.rho[k] >= high_[k] - kAtBound : now.rho[k] <= low_[k] + kAtBound;
      if (!is_held && std::abs(gradient[k]) + std::abs(hessian(k, k)) > 1e-8) free.push_back(k);
    }
    if (free.empty()) break;
    const Vector slopes = gradient(free);
    const Matrix curvature = hessian(free, free);
    const Vector scale =
        (curvature.diagonal().cwiseAbs() + 1e-3 * slopes.cwiseAbs()).cwiseSqrt().cwiseInverse();
    const auto [bends, axes] =
        symmetric_eigen(scale.asDiagonal() * curvature * scale.asDiagonal(), context);
    const Vector along = product(axes.transpose(), Vector(scale.cwiseProduct(slopes)), context)
                             .cwiseQuotient(bends.cwiseAbs().cwiseMax(1e-6));
    Vector step = Vector::Zero(count());
    step(free) = -scale.cwiseProduct(product(axes, along, context));
    if (!step.allFinite()) break;
    step *= std::min(1.0, kLongestStep / std::max(step.cwiseAbs().maxCoeff(), 1e-300));

    // Near a straight line the criterion is exponential in rho, and Newton's steps stay at 1.
    Vector leap = step;
    for (Index k = 0; k < count(); ++k)
      if (std::abs(std::abs(step[k]) - 1) < 0.15 && std::abs(gradient[k]) < 0.03)
        leap[k] = step[k] > 0 ? 12 : -3;
    const double noise = 1e-9 + 1e-14 * misfit(now.fit->rss()).slope * system_->sums.rss;
    std::optional<Choice> found;
    double lowered = level;
    for (int halvings = leap == step ? 0 : -1; !found && halvings < kMostHalvings; ++halvings) {
      const Vector trial = halvings < 0 ? leap : Vector(std::ldexp(1.0, -halvings) * step);
      found = at(clipped(now.rho + trial, low_, high_), context);
      if (!((lowered = value(*found->fit, 0, context)) <= level + noise)) found.reset();
    }
    if (!found) break;
    const double size = (found->rho - now.rho).cwiseAbs().maxCoeff(), gain = level - lowered;
    now = std::move(*found), level = lowered;
    if (size < kSettledStep || (gain < 1e-10 && size < 0.5)) break;
  }
  return now;
}

}  // namespace backfit
