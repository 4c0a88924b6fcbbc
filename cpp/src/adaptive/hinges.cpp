#include "backfit/adaptive/hinges.hpp"

#include <cmath>
#include <optional>

#include "adaptive/hinge_scan.hpp"

namespace backfit {
namespace {

using namespace hinges;
using Column = Buffer<double>;

constexpr double kTie = 1e-8;  // Gains this close are equal, and the first in order wins.

struct Parent {
  int term;
  std::vector<int> sources;
  Support support;
  std::vector<std::optional<KnotScan>> scans;  // by predictor
  std::size_t absorbed = 0;                    // columns of Q
};

struct Choice {
  std::size_t parent, predictor;
  Index knot;
};

// A column split into its coordinates in Q and a unit vector outside.
struct Split {
  Column unit;
  std::vector<double> coordinates;
  double effect;
};

class Search {
 public:
  Search(const std::vector<HingePredictor>& predictors, Values y, Values weights,
         const HingeSettings& settings, Context& context)
      : predictors_(predictors),
        settings_(settings),
        context_(context),
        n_(y.size()),
        binned_(predictors.size()),
        residual_(n_),
        packs_(n_) {
    const Index p = static_cast<Index>(predictors.size());
    context.for_each(p, p * n_, [&](Index j) { binned_[j] = bin(predictors[j]); });
    Support all;
    for (Index i = 0; i < n_; ++i) {
      all.rows.push_back(static_cast<Row>(i));
      all.values.push_back(weights.empty() ? 1 : std::sqrt(weights[i]));
      residual_[i] = all.values[i] * y[i];
    }
    if (auto constant = split(all)) add(std::move(*constant), {0, 0, 0, 0, 0}, std::move(all), {});
  }

  HingePath run() {
    for (int step = 1; step <= settings_.max_steps && room() > 0; ++step) {
      for (Parent& parent : parents_) refresh(parent);
      // Rounding may offer a column that proves dependent. Then the next best is tried.
      for (;;) {
        context_.poll();
        const auto choice = choose();
        if (!choice) return std::move(path_);
        parents_[choice->parent].scans[choice->predictor]->forbid(choice->knot);
        if (take(*choice, step)) break;
      }
    }
    return std::move(path_);
  }

 private:
  Index room() const {
    return std::min<Index>(settings_.max_terms, n_) - static_cast<Index>(q_.size());
  }

  Binned bin(const HingePredictor& predictor) const {
    Binned out{predictor.x, predictor.knots, Buffer<Row>(n_), Column(n_)};
    // Several bisections advance together, so that none waits for its own loads.
    constexpr Index kBatch = 16;
    for (Index begin = 0; begin < n_; begin += kBatch) {
      const Index size = std::min(kBatch, n_ - begin);
      Index at[kBatch] = {};
      for (Index left = out.knots.size(); left > 1; left -= left / 2)
        for (Index i = 0; i < size; ++i)
          at[i] += (out.knots[at[i] + left / 2] <= out.x[begin + i]) * (left / 2);
      for (Index i = 0; i < size; ++i) {
        out.bin[begin + i] = static_cast<Row>(at[i]);
        out.offset[begin + i] = out.x[begin + i] - out.knots[at[i]];
      }
    }
    return out;
  }

  double dot(const Column& a, const Column& b) const {
    return context_.sum_chunks<1>(n_, [&](Index i, Index end) {
      double s[8] = {};
      for (; i + 8 <= end; i += 8)
        for (int k = 0; k < 8; ++k) s[k] += a[i + k] * b[i + k];
      for (; i < end; ++i) s[0] += a[i] * b[i];
      return std::array<double, 1>{s[0] + s[1] + s[2] + s[3] + s[4] + s[5] + s[6] + s[7]};
    })[0];
  }

  void subtract(Column& from, double times, const Column& a) const {
    for (Index i = 0; i < n_; ++i) from[i] -= times * a[i];
  }

  // Gram-Schmidt, repeated if the first pass cancels digits.
  std::optional<Split> split(const Support& term) const {
    Split out{Column(n_, 0.0), std::vector<double>(q_.size() + 1), 0};
    for (std::size_t i = 0; i < term.rows.size(); ++i) out.unit[term.rows[i]] = term.values[i];
    const double length = dot(out.unit, out.unit);
    double left = 0;
    for (int pass = 0; pass < 2 && !(left > 1e-3 * length); ++pass) {
      for (std::size_t m = 0; m < q_.size(); ++m) {
        const double along = dot(out.unit, q_[m]);
        subtract(out.unit, along, q_[m]);
        out.coordinates[m] += along;
      }
      left = dot(out.unit, out.unit);
      if (!(left > kDependent * length)) return std::nullopt;
    }
    const double scale = 1 / (out.coordinates.back() = std::sqrt(left));
    for (double& v : out.unit) v *= scale;
    out.effect = dot(out.unit, residual_);
    return out;
  }

  void add(Split column, HingeTerm term, Support support, std::vector<int> sources) {
    subtract(residual_, column.effect, column.unit);
    if (static_cast<int>(sources.size()) < settings_.degree)
      parents_.push_back({static_cast<int>(q_.size()), std::move(sources), std::move(support), {}});
    q_.push_back(std::move(column.unit));
    path_.terms.push_back(term);
    path_.triangle.push_back(std::move(column.coordinates));
    path_.effects.push_back(column.effect);
    path_.rss.push_back(dot(residual_, residual_));
  }

  // Shows the parent's scans the residual and the columns that they have not seen.
  void refresh(Parent& parent) {
    const Support& support = parent.support;
    const Index p = static_cast<Index>(binned_.size());
    const Index size = static_cast<Index>(support.rows.size());
    if (parent.scans.empty()) {
      parent.scans.resize(p);
      const auto& used = parent.sources;
      const Index span = settings_.end_span * (used.empty() ? 1 : 2);
      context_.for_each(p, p * size, [&](Index j) {
        if (std::find(used.begin(), used.end(), predictors_[j].source) == used.end())
          parent.scans[j].emplace(binned_[j], support, span, used.empty() ? 0 : span / 2,
                                  settings_.pairs);
      });
    }
    std::vector<const double*> vectors{residual_.data()};
    for (; parent.absorbed < q_.size(); ++parent.absorbed)
      vectors.push_back(q_[parent.absorbed].data());
    for (std::size_t first = 0; first < vectors.size(); first += kWidth) {
      context_.poll();
      const std::size_t width = std::min<std::size_t>(kWidth, vectors.size() - first);
      context_.for_chunks(size, [&](Index begin, Index end) {
        for (Index i = begin; i < end; ++i)
          for (std::size_t a = 0; a < kWidth; ++a)
            packs_[i][a] = a < width ? support.values[i] * vectors[first + a][support.rows[i]] : 0;
      });
      context_.for_each(p, p * size, [&](Index j) {
        if (parent.scans[j]) parent.scans[j]->absorb(support, packs_.data(), first == 0);
      });
    }
  }

  std::optional<Choice> choose() const {
    std::vector<double> gains;
    double best = 0;
    for (const Parent& parent : parents_)
      for (const auto& scan : parent.scans) {
        gains.push_back(scan ? scan->best_gain() : 0);
        best = std::max(best, gains.back());
      }
    if (!(best > settings_.min_gain)) return std::nullopt;
    const double wanted = best * (1 - kTie);
    std::size_t at = 0;
    while (gains[at] < wanted) ++at;
    const std::size_t parent = at / binned_.size(), j = at % binned_.size();
    return Choice{parent, j, parents_[parent].scans[j]->first_reaching(wanted)};
  }

  Support product(const Choice& choice, int sign) const {
    const Support& parent = parents_[choice.parent].support;
    const Binned& x = binned_[choice.predictor];
    Support out{Buffer<Row>(parent.rows.size()), Buffer<double>(parent.rows.size())};
    std::size_t size = 0;
    for (std::size_t i = 0; i < parent.rows.size(); ++i) {
      const double d = sign * (x.x[parent.rows[i]] - x.knots[choice.knot]);
      out.rows[size] = parent.rows[i];
      out.values[size] = parent.values[i] * d;
      size += d > 0;
    }
    out.rows.resize(size);
    out.values.resize(size);
    return out;
  }

  // Adds the independent hinges of a choice; with room for only one, the better.
  bool take(const Choice& choice, int step) {
    std::vector<int> signs{1}, sources = parents_[choice.parent].sources;
    sources.push_back(predictors_[choice.predictor].source);
    if (settings_.pairs) signs.push_back(-1);
    if (settings_.pairs && room() == 1) {
      const auto upper = split(product(choice, 1)), lower = split(product(choice, -1));
      if (upper && lower && std::abs(lower->effect) * (1 - kTie) > std::abs(upper->effect))
        signs = {-1};
    }
    const std::size_t before = q_.size();
    for (const int sign : signs) {
      if (room() == 0) break;
      Support support = product(choice, sign);
      const HingeTerm term{parents_[choice.parent].term, static_cast<int>(choice.predictor),
                           choice.knot, sign, step};
      if (auto column = split(support)) add(std::move(*column), term, std::move(support), sources);
    }
    return q_.size() > before;
  }

  const std::vector<HingePredictor>& predictors_;
  const HingeSettings& settings_;
  Context& context_;
  Index n_;
  std::vector<Binned> binned_;
  Column residual_;
  Buffer<Pack> packs_;
  std::vector<Column> q_;
  std::vector<Parent> parents_;
  HingePath path_;
};

}  // namespace

HingePath search_hinges(const std::vector<HingePredictor>& predictors, Values y, Values weights,
                        const HingeSettings& settings, Context& context) {
  return Search(predictors, y, weights, settings, context).run();
}

}  // namespace backfit
