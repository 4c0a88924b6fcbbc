// Sums of mass within a radius. Each n is a multiple of four.
#pragma once

#include <cstddef>

namespace backfit {

struct RadiusKernels {
  using Size = std::ptrdiff_t;
  // The mass of the points whose squared distance is below `limit`.
  double (*mass_below)(const double* squared, const double* mass, Size n, double limit);
  // A source near `radius` is spread evenly over its distance give or take its spread. This turns
  // `squared` into the far ends of those stretches, and `spread` into their inverse lengths. Beyond
  // `share` of the radius from it, a source is a point. Returns the longest stretch that holds it.
  double (*stretch)(double* squared, double* spread, Size n, double radius, double share);
  double (*mass_within)(const double* end, const double* per_length, const double* mass, Size n,
                        double radius);
};

namespace baseline {
extern const RadiusKernels radius_kernels;
}
namespace avx2 {
extern const RadiusKernels radius_kernels;
}

}  // namespace backfit
