// Conversions that all bindings share.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cmath>
#include <optional>
#include <string>

#include "backfit/numeric/kd_tree.hpp"
#include "backfit/numeric/sites.hpp"

namespace backfit::bindings {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Reals = Array<double>;
using Rows = Array<Row>;

inline void require(bool condition, const char* message) {
  if (!condition) throw py::value_error(message);
}

inline void require(bool condition, const std::string& message) {
  if (!condition) throw py::value_error(message);
}

// A negative `size` accepts any length.
template <class T>
View<T> view(const Array<T>& array, const char* name, Index size = -1) {
  if (array.ndim() != 1) throw py::value_error(std::string(name) + " must have one dimension");
  if (size >= 0 && array.size() != size)
    throw py::value_error(std::string(name) + " must have length " + std::to_string(size));
  return {array.data(), array.size()};
}

template <class T>
View<T> view(const std::optional<Array<T>>& array, const char* name, Index size = -1) {
  return array ? view(*array, name, size) : View<T>();
}

// Copies what a Python function returned, which must have `n` entries.
inline void copy_rows(const py::handle& result, const char* name, Index n, double* out) {
  const Reals array = py::cast<Reals>(result);
  std::copy_n(view(array, name, n).data(), n, out);
}

// The number of rows of a matrix that holds one response in each.
inline Index responses(const Reals& matrix, const char* name, Index size) {
  require(matrix.ndim() == 2 && matrix.shape(1) == size,
          std::string(name) + " must be a matrix with " + std::to_string(size) + " columns");
  return matrix.shape(0);
}

// A vector is points on a line. With `dims` of 0, a matrix may have any number of columns.
inline Points points_of(const Reals& array, const char* name, int dims = 0) {
  const Index found = array.ndim() == 2 ? array.shape(1) : array.ndim() == 1;
  require(found > 0 && found < 1000 && (dims == 0 || found == dims),
          std::string(name) + " has the wrong shape");
  return {array.data(), array.shape(0), static_cast<int>(found)};
}

inline void require_finite(const Reals& array, const char* name) {
  const auto is_finite = [](double v) { return std::isfinite(v); };
  require(std::all_of(array.data(), array.data() + array.size(), is_finite),
          std::string(name) + " must be finite");
}

inline Points finite_points(const Reals& array, const char* name, int dims = 0) {
  require_finite(array, name);
  return points_of(array, name, dims);
}

template <class T>
py::array_t<T> to_array(Buffer<T>&& buffer) {
  auto* owned = new Buffer<T>(std::move(buffer));
  const py::capsule keeper(owned, [](void* p) { delete static_cast<Buffer<T>*>(p); });
  return py::array_t<T>(static_cast<Index>(owned->size()), owned->data(), keeper);
}

inline py::array to_matrix(Buffer<double>&& buffer, Index rows, Index columns) {
  return to_array(std::move(buffer)).reshape({rows, columns});
}

// Runs work(context) without the GIL. Ctrl-C cancels it.
template <class Work>
auto compute(int threads, Work&& work) {
  py::gil_scoped_release release;
  Context context(threads, [] {
    py::gil_scoped_acquire acquire;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  });
  return work(context);
}

// Checks that the indices are in range for `n` rows.
SiteRows site_rows(const Rows& order, const Rows& start, Index n);

void bind_numeric(py::module_& module);
void bind_smooth(py::module_& module);
void bind_cells(py::module_& module);
void bind_local(py::module_& module);
void bind_linear(py::module_& module);
void bind_penalized(py::module_& module);
void bind_design(py::module_& module);
void bind_binned(py::module_& module);
void bind_family(py::module_& module);
void bind_likelihood(py::module_& module);
void bind_additive(py::module_& module);
void bind_scoring(py::module_& module);
void bind_curve_sum(py::module_& module);
void bind_seasonal(py::module_& module);
void bind_hinges(py::module_& module);
void bind_tree(py::module_& module);

}  // namespace backfit::bindings
