#include "backfit/smooth/scores.hpp"

#include <Eigen/Core>
#include <cmath>
#include <limits>

namespace backfit {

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
  const auto add_deleted = [&](double w, double residual, Index s) {
    const double slack = 1 - w * reach[s], miss = residual / slack;
    out.press += slack > 1e-13 ? w * miss * miss : std::numeric_limits<double>::quiet_NaN();
  };
  for (Index s = 0; s < data.x.size(); ++s) {
    const double residual = data.y[s] - fit[s];
    out.df += data.w[s] * reach[s];
    out.rss += data.w[s] * residual * residual;
    if (!with_press) continue;
    const Row first = data.rows.start[s], last = data.rows.start[s + 1];
    if (last - first == 1) {
      if (deleted && !std::isnan(deleted[s])) {
        out.press += data.w[s] * (data.y[s] - deleted[s]) * (data.y[s] - deleted[s]);
      } else {
        add_deleted(data.w[s], residual, s);
      }
      continue;
    }
    for (Row k = first; k < last; ++k) {
      const Row i = data.rows.order[k];
      add_deleted(data.row_w.empty() ? 1 : data.row_w[i], data.row_y[i] - data.centre - fit[s], s);
    }
  }
  return out;
}

}  // namespace backfit
