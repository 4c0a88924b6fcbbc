// Local regression: kernels, loess and nearest neighbours, computed exactly at each target.
#pragma once

#include "backfit/numeric/kd_tree.hpp"

namespace backfit {

enum class KernelShape { kGaussian, kEpanechnikov, kMinimumVariance, kTricube, kBox, kButler };

enum class Weighting {
  kPolynomial,     // weighted least squares under the kernel
  kPriestleyChao,  // the kernel as a density, not normalized
  kGasserMuller,   // the kernel's integral over each source's interval
  kUniformRanks,   // the nearest `mass` rows alike; equidistant rows share their weights
  kTriangularRanks
};

struct LocalRule {
  KernelShape shape;
  Weighting weighting;
  int degree;
  double mass;  // for the two rules by rank
};

// The data, arranged in the order of a tree.
struct LocalSources {
  // `extra` holds the rows at each point for the rules by rank. For Gasser-Müller weights it holds
  // the ends of the intervals, and the points must ascend.
  LocalSources(Points x, Values w, Values extra, LocalRule rule, Context& context);

  LocalRule rule;
  KdTree tree;
  Buffer<double> w, extra;
};

struct LocalTargets {
  Points at;
  Values radii;        // one for all, or one for each
  int derivative = 0;  // of the local polynomial, along the first axis
  double radius(Index i) const { return radii[radii.size() == 1 ? 0 : i]; }
};

// Arrays with one entry a target. Any but `reach` may be null.
struct LocalOutput {
  double* values;    // for each response in turn
  double* reach;     // the nearest source's weight in the fit, over its own weight
  double* variance;  // given `noise`
  double* deleted;   // the first fit without source own[i] if that nearly decides it, else NaN
};

// `y` holds `count` responses in turn, and `noise` their variance at each source. `own` may be
// empty, and is negative where a target is no source.
void local_fit(const LocalSources& sources, const LocalTargets& targets, const double* y,
               Index count, Values noise, View<Row> own, LocalOutput out, Context& context);

// As local_fit at the sources, for one response and a Gaussian kernel of degree 0, but faster.
void gaussian_means(const LocalSources& sources, double bandwidth, const double* y, LocalOutput out,
                    Context& context);

// Sums the other sources in `count` rings about each, eight to a doubling of the squared distance.
// The last ends at `extent`, and the first holds all nearer ones. For each source `sums` gets those
// of w and then those of w y. `radii` gets the squared distance at the middle of each ring.
void ring_sums(const LocalSources& sources, double extent, Index count, const double* y,
               double* sums, double* radii, Context& context);

// out = the sum over targets of v[i] times the row of weights at target i.
void local_transposed(const LocalSources& sources, const LocalTargets& targets, const double* v,
                      double* out, Context& context);

// out = the rows of weights, one after the other.
void local_rows(const LocalSources& sources, const LocalTargets& targets, double* out,
                Context& context);

// For each target, the least radius that holds this mass. If `spread` is given, a source's mass
// lies evenly within that much of its distance.
Buffer<double> neighbour_radii(Points x, Values masses, Values spread, double mass, Points at,
                               Context& context);

}  // namespace backfit
