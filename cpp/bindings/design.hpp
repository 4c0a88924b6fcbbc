#pragma once

#include "backfit/additive/design.hpp"
#include "common.hpp"

namespace backfit::bindings {

// A design, with the Python arrays that it borrows.
struct OwningDesign {
  Design design;
  std::vector<py::object> alive;
};

inline py::array_t<double> to_array(const Eigen::VectorXd& v) {
  return py::array_t<double>(v.size(), v.data());
}

inline py::array to_matrix(const Eigen::MatrixXd& m) {
  return py::array_t<double, py::array::f_style>({m.rows(), m.cols()}, m.data());
}

inline Eigen::VectorXd to_vector(const Reals& array, const char* name, Index size) {
  return Eigen::VectorXd::Map(view(array, name, size).data(), size);
}

}  // namespace backfit::bindings
