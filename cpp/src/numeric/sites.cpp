#include "backfit/numeric/sites.hpp"

#include "backfit/numeric/sort.hpp"
#include "numeric/prefetch.hpp"

namespace backfit {

Sites find_sites(Values x, bool merge_ties, Context& context) {
  Sorted sorted = sort_rows(x, context);
  const Index n = static_cast<Index>(sorted.x.size());
  Sites sites{std::move(sorted.x), std::move(sorted.order), Buffer<Row>(n + 1)};
  double* value = sites.x.data();
  const auto [ties] = context.sum_chunks<1>(n, [&](Index begin, Index end) {
    Index count = 0;
    for (Index i = begin; i < end; ++i) sites.start[i] = static_cast<Row>(i);
    for (Index i = std::max<Index>(begin, 1); i < end; ++i) count += value[i] == value[i - 1];
    return std::array<double, 1>{static_cast<double>(count)};
  });
  Index m = merge_ties && ties > 0 ? 0 : n;
  for (Index i = m; i < n; ++i) {
    if (i > 0 && value[i] == value[m - 1]) continue;
    if (m != i) value[m] = value[i];
    sites.start[m++] = static_cast<Row>(i);
  }
  sites.start[m] = static_cast<Row>(n);
  sites.x.resize(m);
  sites.start.resize(m + 1);
  if (m < n / 2) sites.x.shrink_to_fit(), sites.start.shrink_to_fit();
  return sites;
}

void sum_by_site(SiteRows rows, const double* per_row, Index begin, Index end, double* out) {
  const Row* order = rows.order.data() + rows.start[begin];
  if (rows.start[end] - rows.start[begin] == end - begin) {
    for (Index s = begin; s < end; ++s) out[s] = per_row[order[s - begin]];
    return;
  }
  for (Index s = begin; s < end; ++s) {
    double sum = 0;
    for (Row k = rows.start[s]; k < rows.start[s + 1]; ++k) sum += per_row[rows.order[k]];
    out[s] = sum;
  }
}

Collapsed collapse(SiteRows rows, Values w, Values y, Context& context) {
  const auto weight = [&](Index i) { return w.empty() ? 1.0 : w[i]; };
  // Summing about y[0] makes the centre of a constant y exact.
  const auto [mass, moment] = context.sum_chunks<2>(y.size(), [&](Index begin, Index end) {
    std::array<double, 2> sums{};
    for (Index i = begin; i < end; ++i) sums[0] += weight(i), sums[1] += weight(i) * (y[i] - y[0]);
    return sums;
  });
  const Index m = rows.sites();
  const double centre = y[0] + moment / mass;
  Collapsed out{Buffer<double>(m), Buffer<double>(m), centre, 0};
  out.within = context.sum_chunks<1>(m, [&](Index begin, Index end) {
    double within = 0;
    if (rows.start[end] - rows.start[begin] == end - begin) {  // With no ties, loads can overlap.
      const Row* order = rows.order.data() + rows.start[begin];
      for (Index k = 0; k < end - begin; ++k) out.y[begin + k] = y[order[k]] - centre;
      for (Index k = 0; k < end - begin; ++k) out.w[begin + k] = weight(order[k]);
      return std::array<double, 1>{};
    }
    for (Index s = begin; s < end; ++s) {
      const Row first = rows.start[s], last = rows.start[s + 1];
      double sum = weight(rows.order[first]), mean = y[rows.order[first]] - centre;
      for (Row k = first + 1; k < last; ++k) {
        const double added = weight(rows.order[k]), gap = (y[rows.order[k]] - centre) - mean;
        const double share = added / (sum + added);
        within += gap * gap * sum * share;
        mean += gap * share;
        sum += added;
      }
      out.w[s] = sum, out.y[s] = mean;
    }
    return std::array<double, 1>{within};
  })[0];
  return out;
}

void expand(SiteRows rows, const double* per_site, double shift, double* out, Context& context) {
  const Index last = rows.order.size() - 1;
  context.for_chunks(rows.sites(), [=](Index begin, Index end) {
    for (Index s = begin; s < end; ++s) {
      for (Index k = rows.start[s]; k < rows.start[s + 1]; ++k) {
        // Stores that miss the cache wait for each other, unless their lines are asked for early.
        BACKFIT_PREFETCH(out + rows.order[std::min(k + 32, last)]);
        out[rows.order[k]] = shift + per_site[s];
      }
    }
  });
}

}  // namespace backfit
