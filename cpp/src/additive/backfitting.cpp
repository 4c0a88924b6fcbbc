#include "backfit/additive/backfitting.hpp"

#include <cmath>
#include <optional>

#include "backfit/numeric/anderson.hpp"

namespace backfit {
namespace {

constexpr double kSlowRate = 0.4;       // Above this rate, acceleration repays its memory traffic.
constexpr double kRounding = 2e-13;     // Relative changes below this are noise.
constexpr double kWeightFloor = 1e-50;  // relative; keeps the smoothers' products from underflow

}  // namespace

void AdditiveState::average_with(const AdditiveState& other) {
  coef = (coef + other.coef) / 2;
  for (std::size_t j = 0; j < curves.size(); ++j) {
    Curve& own = curves[j];
    for (std::size_t s = 0; s < own.values.size(); ++s) {
      own.values[s] = (own.values[s] + other.curves[j].values[s]) / 2;
      own.slopes[s] = (own.slopes[s] + other.curves[j].slopes[s]) / 2;
    }
    own.roughness = (own.roughness + other.curves[j].roughness) / 2;
  }
}

Backfitter::Backfitter(const Design& design, CoefficientSolver& solver,
                       std::vector<std::unique_ptr<Smoother>> smoothers, bool modified,
                       Context& context)
    : design_(design),
      solver_(solver),
      terms_(smoothers.size()),
      modified_(modified),
      context_(context) {
  if (smoothers.empty()) return;
  const Index n = rows(), count = static_cast<Index>(smoothers.size());
  context.for_each(count, count * n, [&](Index j) {
    Term& term = terms_[j];
    term.smoother = std::move(smoothers[j]);
    const SiteRows rows = term.smoother->sites().rows();
    term.w.resize(rows.sites());
    term.site.assign(n, static_cast<Row>(rows.sites()));
    for (Row s = 0; s < rows.sites(); ++s)
      for (Row k = rows.start[s]; k < rows.start[s + 1]; ++k) term.site[rows.order[k]] = s;
  });
  weighted_residual_.resize(n);
  input_.resize(n + 1);
  output_.resize(n + 1);
}

AdditiveState Backfitter::start(Eigen::VectorXd coef) const {
  AdditiveState state{std::move(coef), std::vector<Curve>(terms_.size())};
  const Index count = static_cast<Index>(terms_.size());
  context_.for_each(count, count * rows(), [&](Index j) {
    state.curves[j].values.assign(terms_[j].size(), 0.0);
    state.curves[j].slopes.assign(terms_[j].size(), 0.0);
  });
  return state;
}

void Backfitter::reweight(Term& term, double tolerance) {
  const Sites& sites = term.smoother->sites();
  const Index m = term.size();
  sum_by_site(sites.rows(), w_.data(), 0, m, term.w.data());
  const double origin = sites.x[m / 2];
  double mass = 0, moment = 0, spread = 0;
  for (Index s = 0; s < m; ++s) mass += term.w[s], moment += term.w[s] * (sites.x[s] - origin);
  const double mean = moment / mass;
  for (Index s = 0; s < m; ++s) {
    term.w[s] = std::max(term.w[s], kWeightFloor * mass);
    spread += term.w[s] * (sites.x[s] - origin - mean) * (sites.x[s] - origin - mean);
  }
  term.mass = mass, term.origin = origin, term.mean = mean, term.spread = spread;
  term.smoother->reweight(term.w, tolerance, context_);
}

double Backfitter::take_coupled(const double* change) {
  coupled_->times(change, product_.data(), context_);
  double moved = 0;
  for (Index i = 0; i < rows(); ++i)
    weighted_residual_[i] -= product_[i], moved += w_[i] * change[i] * change[i];
  return moved;
}

// Returns the squared norm of the change in the fit, as do the two refits.
double Backfitter::move_coefficients(const Eigen::VectorXd& step, AdditiveState& state) {
  state.coef += step;
  design_.times(solver_.expand(step).data(), output_.data(), context_);
  if (coupled_) return take_coupled(output_.data());
  return context_.sum_chunks<1>(rows(), [&](Index begin, Index end) {
    double moved = 0;
    for (Index i = begin; i < end; ++i) {
      const double taken = w_[i] * output_[i];
      weighted_residual_[i] -= taken;
      moved += taken * output_[i];
    }
    return std::array<double, 1>{moved};
  })[0];
}

double Backfitter::refit_coefficients(AdditiveState& state) {
  const Eigen::VectorXd score = design_.transposed_times(weighted_residual_.data(), context_);
  return move_coefficients(solver_.step(score, state.coef), state);
}

// `change` has one entry a site, and room for one more.
void Backfitter::take_from_residuals(const Term& term, double* change) {
  change[term.size()] = 0;
  if (coupled_) {
    for (Index i = 0; i < rows(); ++i) by_row_[i] = change[term.site[i]];
    take_coupled(by_row_.data());
    return;
  }
  context_.for_chunks(rows(), [&](Index begin, Index end) {
    for (Index i = begin; i < end; ++i) weighted_residual_[i] -= w_[i] * change[term.site[i]];
  });
}

double Backfitter::refit_curve(Term& term, Curve& curve) {
  Smoother& smoother = *term.smoother;
  const Index m = term.size();
  const double *w = term.w.data(), *x = smoother.sites().x.data();
  const double origin = term.origin, mean = term.mean;
  double *partial = input_.data(), *fit = output_.data();
  double *values = curve.values.data(), *slopes = curve.slopes.data();
  context_.for_chunks(m, [&](Index begin, Index end) {
    sum_by_site(smoother.sites().rows(), weighted_residual_.data(), begin, end, partial);
    for (Index s = begin; s < end; ++s) partial[s] += w[s] * values[s];
  });
  smoother.smooth(partial, fit, slopes, context_);
  const auto [sum, moment, penalty] = context_.sum_chunks<3>(m, [=](Index begin, Index end) {
    std::array<double, 3> sums{};
    for (Index s = begin; s < end; ++s) {
      const double wf = w[s] * fit[s];
      sums[0] += wf, sums[1] += wf * (x[s] - origin - mean), sums[2] += fit[s] * (partial[s] - wf);
    }
    return sums;
  });
  const double lambda = smoother.parameter(), level = sum / term.mass;
  curve.roughness = smoother.is_penalized() && lambda > 0 ? std::max(penalty, 0.0) / lambda : 0;
  const bool takes_line = modified_ && smoother.keeps_lines() && term.spread > 0;
  const double tilt = takes_line ? moment / term.spread : 0;
  const auto [moved] = context_.sum_chunks<1>(m, [=](Index begin, Index end) {
    double squares = 0;
    for (Index s = begin; s < end; ++s) {
      const double next = fit[s] - level - tilt * (x[s] - origin - mean), change = next - values[s];
      values[s] = next, slopes[s] -= tilt, fit[s] = change;
      squares += w[s] * change * change;
    }
    return std::array<double, 1>{squares};
  });
  take_from_residuals(term, fit);
  return moved;
}

SweepReport Backfitter::solve(Values w, const CoupledLikelihood* coupled, Values residual,
                              const SweepLimits& limits, AdditiveState& state) {
  w_ = w, coupled_ = coupled;
  const Eigen::VectorXd first_step = solver_.restart(design_, w, residual, state.coef, context_);
  if (terms_.empty()) {
    state.coef += first_step;
    context_.advance();
    return {};
  }
  if (coupled) by_row_.resize(rows()), product_.resize(rows());
  const Index count = static_cast<Index>(terms_.size());
  std::vector<double> squares(count, 0.0);
  context_.for_each(count, 8 * count * rows(), [&](Index j) {
    reweight(terms_[j], limits.lambda);
    const Buffer<double>& values = state.curves[j].values;
    double sum = 0;
    for (Index s = 0; s < terms_[j].size(); ++s) sum += terms_[j].w[s] * values[s] * values[s];
    squares[j] = sum;
  });
  for (Index i = 0; i < rows(); ++i) weighted_residual_[i] = w[i] * residual[i];
  const double first_move = move_coefficients(first_step, state);
  double scale = 0;
  // A coupled likelihood has unit dispersion, and rows with a score but next to no weight.
  for (Index i = 0; i < rows(); ++i)
    scale += coupled ? w[i] : weighted_residual_[i] * weighted_residual_[i] / w[i];
  for (double sum : squares) scale += sum;
  const double noise = kRounding * std::sqrt(scale + 1e-4 * first_move);
  double bound = limits.of_residual * std::sqrt(scale);

  std::optional<Anderson> anderson;
  double last_change = 0;
  for (int sweep = 1;; ++sweep) {
    context_.advance();
    double change = 0;
    for (Index j = 0; j < count; ++j) change += refit_curve(terms_[j], state.curves[j]);
    change = std::sqrt(change + refit_coefficients(state));
    if (sweep == 1)
      bound = std::max(bound, limits.of_step * std::sqrt(first_move + change * change));
    if (change <= noise) return {sweep, true};
    if (!std::isfinite(change) || sweep >= limits.sweeps) return {sweep, false};

    if (anderson) {
      // The jump estimates the distance to the fixed point, which the change understates.
      if (std::max(anderson->propose(), change / 4) <= bound) return {sweep, true};
      for (Index j = 0; j < count; ++j) {
        anderson->apply(j, output_.data());
        take_from_residuals(terms_[j], output_.data());
      }
      refit_coefficients(state);
    } else if (sweep > 1) {
      const double rate = change / last_change;
      if (rate < 1 && change * std::max(rate, 0.1) <= bound * (1 - rate)) return {sweep, true};
      if (sweep > 2 && rate > kSlowRate) {
        std::vector<Anderson::Part> parts;
        for (Index j = 0; j < count; ++j)
          parts.push_back({state.curves[j].values.data(), terms_[j].w});
        anderson.emplace(std::move(parts), context_);
      }
    }
    last_change = change;
  }
}

void Backfitter::predict(const AdditiveState& state, Values offset, double* eta) const {
  design_.times(solver_.expand(state.coef).data(), eta, context_);
  for (std::size_t j = 0; j < terms_.size(); ++j) {
    const Term& term = terms_[j];
    const Buffer<double>& values = state.curves[j].values;
    if (std::all_of(values.begin(), values.end(), [](double v) { return v == 0; })) continue;
    context_.for_chunks(rows(), [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i)
        if (term.site[i] < term.size()) eta[i] += values[term.site[i]];
    });
  }
  for (Index i = 0; i < offset.size(); ++i) eta[i] += offset[i];
}

double Backfitter::penalty(const AdditiveState& state) const {
  double sum = solver_.penalty(state.coef);
  for (std::size_t j = 0; j < terms_.size(); ++j)
    if (state.curves[j].roughness > 0) sum += smoother(j).parameter() * state.curves[j].roughness;
  return sum;
}

bool Backfitter::has_objective() const {
  return std::all_of(terms_.begin(), terms_.end(),
                     [](const Term& term) { return term.smoother->is_penalized(); });
}

}  // namespace backfit
