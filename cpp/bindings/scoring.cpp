// The scoring loop, over a model whose rows Python reads.
#include "backfit/additive/scoring.hpp"

#include "design.hpp"

namespace backfit::bindings {
namespace {

class PythonScorable final : public Scorable {
 public:
  PythonScorable(py::handle model, Traits traits) : model_(model), traits_(traits) {}

  Traits traits() const override { return traits_; }
  double evaluate() override { return model_.attr("evaluate")().cast<double>(); }
  double size() override { return model_.attr("size")().cast<double>(); }
  SweepReport solve(const SweepLimits&) override { return model_.attr("solve")(), SweepReport(); }
  double penalty(bool of_old) override { return model_.attr("penalty")(of_old).cast<double>(); }
  Move measure() override {
    const auto found = model_.attr("measure")().cast<std::array<double, 3>>();
    return {found[0], found[1], found[2]};
  }
  void halve() override { model_.attr("halve")(); }
  void undo_halving() override { model_.attr("undo_halving")(); }
  void revert() override { model_.attr("revert")(); }
  std::optional<Vector> coefficients() const override {
    return to_vector(model_.attr("coefficients")().cast<Reals>(), "coefficients");
  }
  double penalty_at(const Vector& at) override {
    return model_.attr("penalty_at")(to_array(at)).cast<double>();
  }
  void move_to(const Vector& at) override { model_.attr("move_to")(to_array(at)); }

 private:
  py::handle model_;
  Traits traits_;
};

}  // namespace

void bind_scoring(py::module_& module) {
  module.def("score_model", [](const py::object& model, Index rows, bool is_quadratic,
                               double tolerance, int steps) {
    PythonScorable scorable(model, {rows, is_quadratic});
    const ScoringReport report = local_scoring(scorable, {tolerance, steps});
    return py::make_tuple(report.deviance, report.steps, report.converged);
  });
}

}  // namespace backfit::bindings
