#include "backfit/smooth/scores.hpp"

#include <Eigen/Core>
#include <cmath>
#include <limits>

namespace backfit {
namespace {

constexpr double kUndefined = std::numeric_limits<double>::quiet_NaN();

// Calls visit(position in the order, weight, error when left out) for each row of site s.
template <class Visit>
void for_deleted(const Scatter& data, Index s, double fit, double reach, const double* deleted,
                 Visit visit) {
  const auto by_leverage = [&](Row k, double w, double residual) {
    const double slack = 1 - w * reach;
    visit(k, w, slack > 1e-13 ? residual / slack : kUndefined);
  };
  const Row first = data.rows.start[s], last = data.rows.start[s + 1];
  if (last - first == 1) {
    if (deleted && !std::isnan(deleted[s])) return visit(first, data.w[s], data.y[s] - deleted[s]);
    return by_leverage(first, data.w[s], data.y[s] - fit);
  }
  for (Row k = first; k < last; ++k) {
    const Row i = data.rows.order[k];
    by_leverage(k, data.row_w.empty() ? 1 : data.row_w[i], data.row_y[i] - data.centre - fit);
  }
}

}  // namespace

double squared_error(Values y, Values fit, Values w, Context& context) {
  return context.sum_chunks<1>(y.size(), [=](Index begin, Index end) {
    const auto part = [=](Values v) {
      return Eigen::Map<const Eigen::ArrayXd>(v.data() + begin, end - begin);
    };
    const auto squares = (part(y) - part(fit)).square();
    return std::array<double, 1>{w.empty() ? squares.sum() : (squares * part(w)).sum()};
  })[0];
}

Scores score_fit(const Scatter& data, const double* fit, const double* reach, const double* deleted,
                 bool with_press) {
  Scores out;
  const auto add = [&](Row k, double w, double miss) {
    if (data.judged.empty() || data.judged[data.rows.order[k]] != 0) out.press += w * miss * miss;
  };
  for (Index s = 0; s < data.x.size(); ++s) {
    const double residual = data.y[s] - fit[s];
    out.df += data.w[s] * reach[s];
    out.rss += data.w[s] * residual * residual;
    if (with_press) for_deleted(data, s, fit[s], reach[s], deleted, add);
  }
  return out;
}

Buffer<double> deleted_errors(const Scatter& data, const double* fit, const double* reach,
                              const double* deleted) {
  Buffer<double> out;
  out.assign(data.row_y.size(), kUndefined);
  const auto keep = [&](Row k, double, double miss) { out[data.rows.order[k]] = miss; };
  for (Index s = 0; s < data.x.size(); ++s) for_deleted(data, s, fit[s], reach[s], deleted, keep);
  return out;
}

}  // namespace backfit
