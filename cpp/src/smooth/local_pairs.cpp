// Passes over all pairs of sources, for Gaussian means at the sources themselves.
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>

#include "numeric/dispatch.hpp"
#include "smooth/local_window.hpp"

namespace backfit {
namespace {

constexpr Index kBlock = 16;  // Neighbours in the tree share one search.

// Runs that hold every point within `reach` of any in [begin, end).
void runs_around(const KdTree& tree, Index begin, Index end, double reach,
                 std::vector<double>& centre, std::vector<Run>& runs) {
  double squared = 0;
  for (int a = 0; a < tree.dims(); ++a) {
    const auto [low, high] = std::minmax_element(tree.column(a) + begin, tree.column(a) + end);
    centre[a] = *low + (*high - *low) / 2;
    squared += (*high - *low) * (*high - *low) / 4;
  }
  tree.within(centre.data(), (reach + std::sqrt(squared)) * (1 + kEdge), runs);
}

// The exponent of a double and the first three bits of its mantissa.
constexpr int kRingShift = 49;

std::int64_t ring_of(double squared) {
  std::uint64_t bits;
  std::memcpy(&bits, &squared, sizeof bits);
  return static_cast<std::int64_t>(bits >> kRingShift);
}

}  // namespace

void gaussian_means(const LocalSources& sources, double bandwidth, const double* y, LocalOutput out,
                    Context& context) {
  const KdTree& tree = sources.tree;
  const LocalKernels& kernels = BACKFIT_KERNELS(local_kernels);
  const Index m = tree.size(), padded = m + KdTree::kPadding, parts = m < 256 ? 1 : 4;
  const Buffer<double> response = tree.arrange(y);
  Buffer<double> wy(padded);
  for (Index k = 0; k < padded; ++k) wy[k] = sources.w[k] * response[k];

  std::vector<Buffer<double>> sums(parts);  // of the others' weights, then of their w y
  context.for_each(parts, m * (m / 4 + 64), [&](Index part) {
    sums[part].assign(2 * padded, 0.0);
    const PairSums pairs{tree.column(0),    padded,
                         tree.dims(),       sources.w.data(),
                         wy.data(),         1 / (bandwidth * bandwidth),
                         sums[part].data(), sums[part].data() + padded};
    std::vector<double> centre(tree.dims());
    std::vector<Run> runs;
    for (Index begin = part * kBlock; begin < m; begin += parts * kBlock) {
      const Index end = std::min(m, begin + kBlock);
      context.poll();
      runs_around(tree, begin, end, std::sqrt(kGaussianReach) * bandwidth, centre, runs);
      for (const Run& run : runs)
        for (Index i = begin; i < std::min(end, run.end - 1); ++i)
          kernels.add_pairs(pairs, i, std::max(run.begin, i + 1), run.end);
    }
  });

  for_targets(m, m, context, [&](Index begin, Index end) {
    LocalWindow window(sources);
    std::vector<double> at(tree.dims());
    for (Index k = begin; k < end; ++k) {
      double others = 0, total = 0;
      for (const auto& sum : sums) others += sum[k], total += sum[padded + k];
      const Row i = tree.order()[k];
      const double reach = out.reach[i] = 1 / (others + sources.w[k]);
      out.values[i] = (total + wy[k]) * reach;
      if (!out.deleted) continue;
      out.deleted[i] = std::numeric_limits<double>::quiet_NaN();
      if (others * reach >= kLeastSlack || m == 1) continue;
      for (int a = 0; a < tree.dims(); ++a) at[a] = tree.column(a)[k];
      window.open(at.data(), bandwidth, k);
      out.deleted[i] = window.dot(window.row(0), response.data());
    }
  });
}

void ring_sums(const LocalSources& sources, double extent, Index count, const double* y,
               double* sums, double* radii, Context& context) {
  const KdTree& tree = sources.tree;
  const LocalKernels& kernels = BACKFIT_KERNELS(local_kernels);
  const Index m = tree.size();
  // Distances are in units of the extent, so that the rings do not depend on those of x.
  const double scale = 1 / (extent * extent);
  const std::int64_t first = ring_of(1.0) - count;
  for (Index k = 0; k < count; ++k) {
    const std::uint64_t bits = static_cast<std::uint64_t>(2 * (first + k) + 1) << (kRingShift - 1);
    std::memcpy(radii + k, &bits, sizeof bits);
    radii[k] = k ? radii[k] / scale : 0;
  }
  using Pair = std::array<double, 2>;
  std::vector<Pair> values(m);
  for (Index k = 0; k < m; ++k) values[k] = {sources.w[k], sources.w[k] * y[tree.order()[k]]};

  for_targets(m, m, context, [&](Index begin, Index end) {
    constexpr Index kStep = 512, kCopies = 4;  // Neighbours share a ring, and would wait on it.
    double squared[kStep];
    std::vector<Pair> rings(kCopies * count);
    for (Index i = begin; i < end; ++i) {
      std::fill(rings.begin(), rings.end(), Pair{});
      for (const Run run : {Run{0, i}, Run{i + 1, m}}) {
        for (Index from = run.begin; from < run.end; from += kStep) {
          const Index n = std::min(kStep, run.end - from);
          for (int a = 0; a < tree.dims(); ++a)
            kernels.add_squares(tree.column(a) + from, tree.column(a)[i], n, a == 0, squared);
          for (Index k = 0; k < n; ++k) {
            const Index ring = std::clamp<Index>(ring_of(squared[k] * scale) - first, 0, count - 1);
            const Pair value = values[from + k];
            Pair& sum = rings[ring * kCopies + (k & (kCopies - 1))];
            sum = {sum[0] + value[0], sum[1] + value[1]};
          }
        }
      }
      double* out = sums + 2 * count * tree.order()[i];
      std::fill_n(out, 2 * count, 0.0);
      for (Index k = 0; k < kCopies * count; ++k)
        out[k / kCopies] += rings[k][0], out[count + k / kCopies] += rings[k][1];
    }
  });
}

}  // namespace backfit
