#include "backfit/additive/local_likelihood.hpp"

#include <cmath>

#include "backfit/additive/likelihood.hpp"
#include "smooth/local_window.hpp"

namespace backfit {
namespace {

constexpr int kMostSteps = 60, kMostHalvings = 30;

// Fisher scoring with step halving, in one window at a time.
class WindowScorer {
 public:
  WindowScorer(const Link& link, const Variance& variance) : link_(link), variance_(variance) {}

  // Moves `at_target` from a valid constant to the fit, and tells whether that is a maximum.
  bool fit(LocalWindow& window, const double* responses, double& at_target) {
    const Index n = window.size();
    for (auto* scratch : {&y_, &eta_, &step_, &trial_, &w_, &residual_})
      scratch->resize(n + KdTree::kPadding);
    window.for_points([&](Index position, Index k) { y_[k] = responses[position]; });
    ExponentialFamily family({y_.data(), n}, {window.weights(), n}, link_, variance_);
    const auto evaluate = [&](const std::vector<double>& eta) {
      return family.evaluate(eta.data(), w_.data(), residual_.data(), serial_);
    };
    std::fill(eta_.begin(), eta_.end(), at_target);
    const double first = evaluate(eta_);
    double deviance = first;
    for (int steps = 0; steps < kMostSteps; ++steps) {
      window.orthogonalize(w_.data());
      step_ = residual_;
      const double move = window.project(w_.data(), step_.data());
      double gain = 0, size = 0;  // the drop in deviance that the step promises, and its scale
      double total = 0, longest = 0, largest = 0;
      for (Index k = 0; k < n; ++k) {
        gain += w_[k] * step_[k] * step_[k], total += w_[k];
        size += w_[k] * (residual_[k] * residual_[k] + 1e-10 * eta_[k] * eta_[k]);
        longest = std::max(longest, std::abs(step_[k]));
        largest = std::max(largest, std::abs(eta_[k]));
      }
      // Under separation the deviance levels off while the steps stay long.
      const bool is_short = longest <= 3e-3 * (largest + std::sqrt(size / total));
      if (gain <= 1e-15 * size || (deviance < 1e-11 * first && !is_short))
        return at_target += move, is_short;
      double share = 1;
      for (int halvings = 0;; ++halvings, share /= 2) {
        if (halvings == kMostHalvings) return is_short && gain <= 1e-8 * size;
        for (Index k = 0; k < n; ++k) trial_[k] = eta_[k] + share * step_[k];
        // Asking for a fair part of the gain stops Fisher scoring from swinging to and fro.
        const double next = evaluate(trial_);
        if (next <= deviance - 0.3 * share * gain + 1e-14 * std::max(size, deviance)) {
          deviance = next;
          break;
        }
      }
      eta_.swap(trial_);
      at_target += share * move;
      if (steps + 1 == kMostSteps) return is_short && gain <= 1e-8 * size;
    }
    return false;
  }

 private:
  const Link& link_;
  const Variance& variance_;
  Context serial_;
  std::vector<double> y_, eta_, step_, trial_, w_, residual_;
};

}  // namespace

void local_likelihood(const LocalSources& sources, const LocalTargets& targets, Values y,
                      const Link& link, const Variance& variance, double start, double* eta,
                      double* failed, Context& context) {
  const Buffer<double> responses = sources.tree.arrange(y.data());
  const auto work = [&](Index begin, Index end) {
    LocalWindow window(sources);
    WindowScorer scorer(link, variance);
    for (Index i = begin; i < end; ++i) {
      context.poll();
      window.open(targets.at[i], targets.radius(i));
      window.compact();
      failed[i] = !scorer.fit(window, responses.data(), eta[i] = start);
    }
  };
  if (!link.is_thread_safe() || !variance.is_thread_safe()) return work(0, targets.at.size);
  for_targets(targets.at.size, 64 * y.size(), context, work);
}

}  // namespace backfit
