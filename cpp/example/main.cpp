// Fits a spline and an additive model to simulated data, and checks them.
#include <backfit/fit.hpp>
#include <cmath>
#include <cstdio>
#include <random>
#include <stdexcept>
#include <vector>

using Column = std::vector<double>;

bool agree(const char* what, const Column& found, const Column& expected, double tolerance) {
  double squares = 0;
  for (std::size_t i = 0; i < found.size(); ++i) squares += std::pow(found[i] - expected[i], 2);
  const double error = std::sqrt(squares / static_cast<double>(found.size()));
  std::printf("%-48s error %.1e\n", what, error);
  return error <= tolerance;
}

int main() {
  const int n = 50000, threads = 2;
  std::mt19937 random(1990);
  std::uniform_real_distribution<double> uniform(0, 1);
  std::normal_distribution<double> noise(0, 0.3);
  Column a(n), b(n), w(n), y(n), truth(n);
  for (int i = 0; i < n; ++i) {
    a[i] = uniform(random);
    b[i] = (a[i] + uniform(random)) / 2;
    w[i] = 0.5 + uniform(random);
    truth[i] = std::sin(6 * a[i]) + 4 * b[i] * b[i];
    y[i] = truth[i] + noise(random) / std::sqrt(w[i]);
  }

  // y ~ s(a, df=11) + s(b, df=7)
  const backfit::FittedModel model = backfit::fit_additive_model({{a, 11}, {b, 7}}, y, w, threads);
  bool is_right = agree("The model finds the truth", model.predict({a, b}), truth, 0.015);

  // With the other term taken out of y, a spline of 11 + 1 df must give the first term again.
  Column partial = model.terms[1].predict(b);
  for (int i = 0; i < n; ++i) partial[i] = y[i] - model.intercept - partial[i];
  const backfit::FittedSpline spline = backfit::fit_spline(a, partial, 12, w, threads);
  const Column at{-0.5, 0.1, 0.5, 0.9, 1.5};
  is_right &= agree("A term is the spline of its partial residuals", spline.predict(at),
                    model.terms[0].predict(at), 1e-6);

  // y ~ s(a) + s(b)
  const backfit::FittedModel chosen = backfit::fit_automatic_model({a, b}, y, w, threads);
  is_right &= agree("So does one that chooses its smoothness", chosen.predict({a, b}), truth, 0.01);
  std::printf("It gives its terms %.1f and %.1f df\n", chosen.terms[0].df, chosen.terms[1].df);

  try {
    backfit::fit_additive_model({{a, 4}, {a, 4}}, y);
    is_right = false;
  } catch (const std::invalid_argument& error) {
    std::printf("A repeated predictor is refused: %s\n", error.what());
  }
  return is_right ? 0 : 1;
}
