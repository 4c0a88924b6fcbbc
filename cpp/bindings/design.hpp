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

// A negative `size` accepts any length.
inline Vector to_vector(const Reals& array, const char* name, Index size = -1) {
  const Values values = view(array, name, size);
  return Vector::Map(values.data(), values.size());
}

using Columns = py::array_t<double, py::array::f_style | py::array::forcecast>;

// A vector becomes one column. A negative `rows` accepts any number.
inline Matrix from_columns(const Columns& array, const char* name, Index rows = -1) {
  require((array.ndim() == 1 || array.ndim() == 2) && (rows < 0 || array.shape(0) == rows),
          std::string(name) + " has the wrong shape");
  return Matrix::Map(array.data(), array.shape(0), array.ndim() == 2 ? array.shape(1) : 1);
}

// A symmetric matrix is the same in either order, which spares a transposed copy.
inline Matrix from_symmetric(const Reals& array, const char* name, Index size = -1) {
  size = size < 0 && array.ndim() == 2 ? array.shape(0) : size;
  require(responses(array, name, size) == size, std::string(name) + " must be square");
  Matrix out(size, size);
  prefer_huge_pages(out.data(), sizeof(double) * static_cast<std::size_t>(out.size()));
  out = Matrix::Map(array.data(), size, size);
  return out;
}

// These two hand over the memory.
inline py::array to_matrix(Matrix&& m) {
  auto* owned = new Matrix(std::move(m));
  const py::capsule keeper(owned, [](void* p) { delete static_cast<Matrix*>(p); });
  return py::array_t<double, py::array::f_style>({owned->rows(), owned->cols()}, owned->data(),
                                                 keeper);
}
inline py::array to_symmetric(Matrix&& m) { return to_matrix(std::move(m)).attr("T"); }

// The Gram matrix, the score, the sum of squares and any group.
inline py::tuple to_tuple(CrossProducts&& sums) {
  return py::make_tuple(to_symmetric(std::move(sums.gram)), to_array(sums.score), sums.rss,
                        std::const_pointer_cast<GroupSums>(sums.group));
}

}  // namespace backfit::bindings
