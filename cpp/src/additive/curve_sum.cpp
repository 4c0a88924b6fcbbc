#include "backfit/additive/curve_sum.hpp"

#include <atomic>
#include <stdexcept>

#include "backfit/smooth/spline.hpp"

namespace backfit {
namespace {

constexpr Index kBatch = 256;  // rows of a table that stay in the cache for all its columns

}  // namespace

void CurveSum::add(double slope, double centre, Values knots, Values values, Values slopes) {
  if (values.size() != knots.size() || slopes.size() != knots.size())
    throw std::invalid_argument("a curve needs a value and a slope at each knot");
  terms_.push_back({slope, centre, knots, values, slopes, std::nullopt});
  if (!knots.empty()) terms_.back().locate.emplace(knots);
}

bool CurveSum::evaluate(const std::vector<StridedColumn>& columns, Index rows, double* out,
                        Context& context) const {
  if (columns.size() != terms_.size()) throw std::invalid_argument("each term needs a column");
  std::atomic<bool> is_finite{true};
  context.for_chunks(rows, [&](Index begin, Index end) {
    for (Index first = begin; first < end; first += kBatch) {
      const Index last = std::min(first + kBatch, end);
      std::fill(out + first, out + last, constant_);
      for (std::size_t j = 0; j < terms_.size(); ++j) {
        const Term& term = terms_[j];
        for (Index i = first; i < last; ++i) {
          const double x = columns[j].data[i * columns[j].stride];
          double value = term.slope * (x - term.centre);
          if (term.locate) {
            value += hermite_at(term.knots, term.values.data(), term.slopes.data(),
                                (*term.locate)(x), x);
          }
          out[i] += value;
        }
      }
    }
    if (!std::all_of(out + begin, out + end, [](double v) { return std::isfinite(v); }))
      is_finite = false;
  });
  return is_finite;
}

}  // namespace backfit
