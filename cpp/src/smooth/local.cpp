#include <cmath>
#include <limits>

#include "smooth/local_window.hpp"

namespace backfit {

LocalSources::LocalSources(Points x, Values weights, Values more, LocalRule given, Context& context)
    : rule(given), tree(x, context), w(tree.arrange(weights.data())) {
  if (rule.weighting == Weighting::kGasserMuller) {
    extra.assign(more.begin(), more.end());
  } else if (!more.empty()) {
    extra = tree.arrange(more.data());
  }
}

void local_fit(const LocalSources& sources, const LocalTargets& targets, const double* y,
               Index count, Values noise, View<Row> own, LocalOutput out, Context& context) {
  const KdTree& tree = sources.tree;
  const Index m = tree.size(), size = targets.at.size;
  std::vector<Buffer<double>> responses;
  for (Index r = 0; r < count; ++r) responses.push_back(tree.arrange(y + r * m));
  const Buffer<double> noises = out.variance ? tree.arrange(noise.data()) : Buffer<double>();
  const bool deletes = out.deleted && count > 0 && m > 1 && !own.empty() &&
                       sources.rule.weighting == Weighting::kPolynomial;
  Buffer<Row> positions(deletes ? m : 0);
  for (Index k = 0; k < m && deletes; ++k) positions[tree.order()[k]] = static_cast<Row>(k);
  if (out.deleted) std::fill_n(out.deleted, size, std::numeric_limits<double>::quiet_NaN());

  for_targets(size, m, context, [&](Index begin, Index end) {
    LocalWindow window(sources);
    for (Index i = begin; i < end; ++i) {
      window.open(targets.at[i], targets.radius(i));
      const double* row = window.row(targets.derivative);
      for (Index r = 0; r < count; ++r)
        out.values[r * size + i] = window.dot(row, responses[r].data());
      if (out.variance) out.variance[i] = window.squared_dot(row, noises.data());
      out.reach[i] = window.entry(row, window.nearest()) / sources.w[window.nearest()];
      if (deletes && own[i] >= 0 &&
          std::abs(1 - window.entry(row, positions[own[i]])) < kLeastSlack) {
        window.open(targets.at[i], targets.radius(i), positions[own[i]]);
        out.deleted[i] = window.dot(window.row(0), responses[0].data());
      }
    }
  });
}

void local_transposed(const LocalSources& sources, const LocalTargets& targets, const double* v,
                      double* out, Context& context) {
  const Index m = sources.tree.size(), size = targets.at.size, parts = size < 64 ? 1 : 4;
  std::vector<Buffer<double>> sums(parts);
  context.for_each(parts, size * (m / 4 + 64), [&](Index part) {
    LocalWindow window(sources);
    sums[part].assign(m, 0.0);
    double* sum = sums[part].data();
    for (Index i = size * part / parts; i < size * (part + 1) / parts; ++i) {
      if (v[i] == 0) continue;
      if (i % 64 == 0) context.poll();
      window.open(targets.at[i], targets.radius(i));
      const double *row = window.row(targets.derivative), factor = v[i];
      window.for_points([=](Index position, Index k) { sum[position] += factor * row[k]; });
    }
  });
  for (Index k = 0; k < m; ++k) {
    double total = 0;
    for (const auto& sum : sums) total += sum[k];
    out[sources.tree.order()[k]] = total;
  }
}

void local_rows(const LocalSources& sources, const LocalTargets& targets, double* out,
                Context& context) {
  const Index m = sources.tree.size();
  const View<Row> order = sources.tree.order();
  for_targets(targets.at.size, m, context, [&](Index begin, Index end) {
    LocalWindow window(sources);
    std::fill(out + begin * m, out + end * m, 0.0);
    for (Index i = begin; i < end; ++i) {
      window.open(targets.at[i], targets.radius(i));
      const double* row = window.row(targets.derivative);
      window.for_points([&](Index position, Index k) { out[i * m + order[position]] = row[k]; });
    }
  });
}

}  // namespace backfit
