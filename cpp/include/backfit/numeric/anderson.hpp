// Anderson acceleration of a fixed-point iteration x <- g(x) (Walker and Ni 2011).
#pragma once

#include <Eigen/Core>

#include "backfit/numeric/context.hpp"

namespace backfit {

// The vector is made of parts that are smooth along their index. So the mixing weights are fitted
// to the means over short runs, and only the mixing itself touches the whole history.
class Anderson {
 public:
  struct Part {
    double* values;
    Values weights;  // of the norm
  };

  // The parts hold the current iterate.
  Anderson(std::vector<Part> parts, Context& context);

  // The parts hold the image of the last iterate. Returns the distance from that image to
  // the next iterate, which estimates its error; or infinity if there is no history to draw on.
  double propose();

  // Moves part j to the proposed iterate, and writes how far each value moved.
  void apply(std::size_t j, double* change);

 private:
  Eigen::VectorXd sketch();
  void restart();

  std::vector<Part> parts_;
  std::vector<Index> starts_, sketch_starts_;
  Context& context_;
  Index depth_;
  std::vector<Buffer<double>> images_;  // the first used_ + 1 are the history
  Index used_ = -1;
  // Sketches. The differences of the residuals are q_ r_, and those of the images are steps_.
  Eigen::VectorXd iterate_, last_residual_, last_image_, mixing_;
  std::vector<Eigen::VectorXd> q_, steps_;
  Eigen::MatrixXd r_;
};

}  // namespace backfit
