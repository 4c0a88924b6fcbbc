#include <Eigen/Core>

#include "backfit/numeric/cpu.hpp"
#include "common.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace backfit::bindings;
  module.doc() = "The compiled core of backfit. Private; _core.pyi describes it.";
  module.attr("eigen_version") =
      py::make_tuple(EIGEN_WORLD_VERSION, EIGEN_MAJOR_VERSION, EIGEN_MINOR_VERSION);
  module.attr("instruction_set") = backfit::use_avx2() ? "avx2" : "baseline";
  bind_numeric(module);
  bind_smooth(module);
  bind_penalized(module);
  bind_design(module);
  bind_binned(module);
  bind_family(module);
  bind_likelihood(module);
  bind_additive(module);
  bind_scoring(module);
  bind_curve_sum(module);
  bind_cells(module);
  bind_local(module);
  bind_linear(module);
  bind_seasonal(module);
  bind_hinges(module);
  bind_tree(module);
}
