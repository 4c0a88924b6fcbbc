// Scoring over rows in memory.
#include <cmath>

#include "backfit/additive/scoring.hpp"

namespace backfit {
namespace {

class InMemory final : public Scorable {
 public:
  InMemory(Likelihood& likelihood, Backfitter& backfitter, Values offset, ScoringResult& now,
           Context& context)
      : likelihood_(likelihood),
        fitter_(backfitter),
        offset_(offset),
        now_(now),
        context_(context) {
    const Index n = fitter_.rows();
    now_.eta.resize(n), now_.w.resize(n), now_.residual.resize(n);
    if (!likelihood.is_quadratic()) old_eta_.resize(n), last_move_.assign(n, 0.0f);
  }

  Traits traits() const override {
    return {fitter_.rows(), likelihood_.is_quadratic(), likelihood_.coupled() != nullptr,
            likelihood_.row_limit()};
  }

  double evaluate() override {
    fitter_.predict(now_.state, offset_, now_.eta.data());
    return now_.deviance =
               likelihood_.evaluate(now_.eta.data(), now_.w.data(), now_.residual.data(), context_);
  }

  double size() override {
    double sum = 0;
    for (Index i = 0; i < fitter_.rows(); ++i) sum += now_.w[i] * now_.eta[i] * now_.eta[i];
    return sum;
  }

  SweepReport solve(const SweepLimits& limits) override {
    context_.poll();
    if (!likelihood_.is_quadratic()) old_ = now_.state, old_eta_.swap(now_.eta);
    return fitter_.solve(now_.w, likelihood_.coupled(), now_.residual, limits, now_.state);
  }

  double penalty(bool of_old) override { return fitter_.penalty(of_old ? old_ : now_.state); }

  Move measure() override {
    const Index n = fitter_.rows();
    const auto [mass, size, squares, along] =
        context_.sum_chunks<4>(n, [&](Index begin, Index end) {
          std::array<double, 4> sums{};
          for (Index i = begin; i < end; ++i) {
            const double w = now_.w[i], step = now_.eta[i] - old_eta_[i];
            sums[0] += w, sums[1] += w * now_.eta[i] * now_.eta[i];
            sums[2] += w * step * step, sums[3] += w * step * last_move_[i];
            last_move_[i] = static_cast<float>(step);
          }
          return sums;
        });
    const double deviance = std::min(std::abs(now_.deviance), n * likelihood_.row_limit());
    const double typical = std::sqrt((size + deviance) / mass) + 1e-300;
    std::vector<double> largest(Context::chunks(n), 0.0);
    context_.for_chunks(n, [&](Index begin, Index end) {
      double most = 0;
      for (Index i = begin; i < end; ++i) {
        const double eta = now_.eta[i];
        most = std::max(most, std::abs(eta - old_eta_[i]) / (std::abs(eta) + typical));
      }
      largest[begin / Context::kChunk] = most;
    });
    return {*std::max_element(largest.begin(), largest.end()), squares, along};
  }

  void halve() override { unhalved_ = now_.state, now_.state.average_with(old_); }
  void undo_halving() override { now_.state = std::move(unhalved_); }
  void revert() override { now_.state = std::move(old_); }

  bool has_objective() const override { return fitter_.has_objective(); }
  bool has_settled() const override { return fitter_.solver().has_settled().value_or(true); }
  bool update_parameters() override { return likelihood_.update_parameters(now_.eta.data()); }

  std::optional<Vector> coefficients() const override {
    const auto is_zero = [](double v) { return v == 0; };
    for (const Curve& curve : now_.state.curves)
      if (!std::all_of(curve.values.begin(), curve.values.end(), is_zero)) return std::nullopt;
    return now_.state.coef;
  }
  double penalty_at(const Vector& coef) override { return fitter_.solver().penalty(coef); }
  void move_to(const Vector& coef) override { now_.state = fitter_.start(coef); }

 private:
  Likelihood& likelihood_;
  Backfitter& fitter_;
  Values offset_;
  ScoringResult& now_;
  Context& context_;
  AdditiveState old_, unhalved_;
  Buffer<double> old_eta_;
  Buffer<float> last_move_;  // Only its direction matters.
};

}  // namespace

ScoringResult local_scoring(Likelihood& likelihood, Backfitter& backfitter, Values offset,
                            AdditiveState start, const ScoringLimits& limits, Context& context) {
  ScoringResult result;
  result.state = std::move(start);
  InMemory model(likelihood, backfitter, offset, result, context);
  static_cast<ScoringReport&>(result) = local_scoring(model, limits);
  return result;
}

}  // namespace backfit
