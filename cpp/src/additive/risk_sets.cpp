#include "backfit/additive/risk_sets.hpp"

#include <cmath>

#include "additive/design_rows.hpp"

namespace backfit {

RiskSets::RiskSets(View<Row> strata, Values time, Values events, Values prior, bool is_efron)
    : events_(events), prior_(prior), is_efron_(is_efron) {
  const Row n = static_cast<Row>(events.size());
  share_.assign(n, 0.0);
  Row begin = 0;
  bool is_first = true;
  const auto close = [&](Row end, Row count, double weight) {
    sets_.push_back(
        {begin, end, count, std::exchange(is_first, false), weight, 0, 0, 0, 0, 0, 0, 0});
    begin = end;
  };
  for (Row i = 0, end = 0; i < n; i = end) {
    if (i > 0 && strata[i] != strata[i - 1]) begin = i, is_first = true;
    Row count = 0;
    double weight = 0;
    do {
      count += events[end] > 0, weight += events[end];
    } while (++end < n && strata[end] == strata[i] && time[end] == time[i]);
    if (is_efron && count > 1 && end - count > begin) close(end - count, 0, 0);
    if (count > 0) close(end, count, weight);
  }
}

// Returns the sum over the events of weight times the log of their risk set's sum.
double RiskSets::add_events(std::size_t k) {
  Set& set = sets_[k];
  const Row parts = is_efron_ ? std::max<Row>(set.events, 1) : 1;
  const double weight = set.weight / parts, step = weight * std::exp(-set.log_sum);
  double logs = set.weight * set.log_sum;
  set.mass = weight, set.bridge = 0, set.hazard = step, set.hazard_before = 0;
  set.hazard_variance = step * std::exp(-set.log_sum);
  const double unit_variance = set.hazard_variance;
  for (Row j = 1; j < parts; ++j) {
    const double gone = static_cast<double>(j) / parts, size = 1 - gone * (1 - set.keep);
    const double before = gone * set.keep / size;
    logs += weight * std::log(size);
    set.mass += weight * (1 - before), set.bridge += weight * before * (1 - before);
    set.hazard += step / size * (1 - before), set.hazard_variance += unit_variance / (size * size);
    if (set.is_first) continue;
    sets_[k - 1].mass += weight * before;
    set.hazard_before += step / size * before;
  }
  return logs;
}

double RiskSets::score(const double* eta, double* w, double* score, Context&) {
  // Sums are kept over the largest risk so far, so that none overflows or vanishes.
  double deviance = 0, top = 0, sum = 0;
  Buffer<double> masses(sets_.size());
  for (std::size_t k = 0; k < sets_.size(); ++k) {
    Set& set = sets_[k];
    const double most = *std::max_element(eta + set.begin, eta + set.end);
    if (set.is_first) top = most, sum = 0;
    if (most > top) sum *= std::exp(top - most), top = most;
    const double before = sum;
    double own = 0;
    for (Row i = set.begin; i < set.end; ++i) {
      sum += share_[i] = std::exp(eta[i] - top) * (prior_.empty() ? 1 : prior_[i]);
      own += events_[i] * eta[i];
    }
    for (Row i = set.begin; i < set.end; ++i) share_[i] /= sum;
    set.keep = before / sum, set.log_sum = top + std::log(sum);
    deviance += 2 * (add_events(k) - own);
  }
  for (std::size_t k = 0; k < sets_.size(); ++k) masses[k] = sets_[k].mass;
  spread(masses.data(), w);
  for (Index i = 0; i < rows(); ++i) score[i] = events_[i] - w[i];
  return deviance;
}

void RiskSets::spread(const double* factors, double* out) const {
  double later = 0;
  Index done = rows();
  for (std::size_t k = sets_.size(); k-- > 0;) {
    const Set& set = sets_[k];
    std::fill(out + set.end, out + done, 0.0);
    later += factors[k];
    for (Row i = set.begin; i < set.end; ++i) out[i] = share_[i] * later;
    later *= set.keep, done = set.begin;
  }
  std::fill_n(out, done, 0.0);
}

void RiskSets::couple(const double* v, double* out, Context&) const {
  Buffer<double> factors(sets_.size());
  double last = 0;
  for (std::size_t k = 0; k < sets_.size(); ++k) {
    const Set& set = sets_[k];
    double mean = set.keep * last;
    for (Row i = set.begin; i < set.end; ++i) mean += share_[i] * v[i];
    const double pull = set.bridge * (mean - last);
    factors[k] = set.mass * mean - pull;
    if (k > 0) factors[k - 1] += pull;
    last = mean;
  }
  spread(factors.data(), out);
}

void RiskSets::means(const Design& design, View<Row> picked, Index last, const double* last_mean,
                     double* out, Context& context) const {
  if (picked.empty()) return;
  const Index p = design.tables().columns(), begin = sets_[last + 1].begin,
              end = sets_[picked.back()].end;
  // Each row goes to the next picked set, with its share in that.
  Buffer<double> factors(end - begin, 0.0), keeps(picked.size());
  Buffer<Row> places(end - begin, 0);
  for (Index m = 0; m < picked.size(); ++m) {
    keeps[m] = 1;
    for (Index k = picked[m]; k > (m ? picked[m - 1] : last); keeps[m] *= sets_[k--].keep)
      for (Row i = sets_[k].begin; i < sets_[k].end; ++i)
        factors[i - begin] = share_[i] * keeps[m], places[i - begin] = static_cast<Row>(m);
  }
  Matrix added = Matrix::Zero(p, picked.size());
  DesignRows rows(design, 512);
  rows.for_batches(begin, end, [&](Index first, Index count) {
    context.poll();
    const double* by = &factors[first - begin];
    const Row* place = &places[first - begin];
    for (const auto& s : rows.singles)
      for (Index i = 0; i < count; ++i)
        added(s.column + (s.offset ? s.offset[i] : 0), place[i]) += by[i] * s.values[i];
    for (const auto& b : rows.bands)
      design_kernels().add_strip(b.strip, by, place, p, 1, count, added.data() + b.column);
  });
  auto means = Matrix::Map(out, design.core_columns(), picked.size());
  means = design.tables().is_identity() ? std::move(added) : design.tables().reduce(added, context);
  for (Index m = 0; m < picked.size(); ++m)
    if (keeps[m] != 0 && (m > 0 || last >= 0))
      means.col(m) += keeps[m] * Vector::Map(m ? &means(0, m - 1) : last_mean, means.rows());
}

}  // namespace backfit
