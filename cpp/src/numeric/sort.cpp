#include "backfit/numeric/sort.hpp"

#include <cmath>
#include <limits>
#include <stdexcept>

namespace backfit {
namespace {

constexpr Index kInsertionSize = 24;
constexpr Index kBucketSize = 2048;  // A bucket of the first pass then fits the L1 cache.
constexpr int kMaxDepth = 6;

struct Item {
  double x;
  Row row;
};

// A monotone map of [low, high] onto `count` buckets; values beyond go to the end ones.
struct Buckets {
  Buckets(double low, double high, Index count)
      : low(low), scale(static_cast<double>(count) / (high - low)), last(count - 1.0) {}
  bool usable() const { return std::isfinite(scale) && scale > 0; }
  Index of(double x) const {
    return static_cast<Index>(std::min(std::max((x - low) * scale, 0.0), last));
  }
  double low, scale, last;
};

void insertion_sort(double* x, Row* row, Index n) {
  for (Index i = 1; i < n; ++i) {
    const double value = x[i];
    if (x[i - 1] <= value) continue;
    const Row moved = row[i];
    Index j = i;
    for (; j > 0 && x[j - 1] > value; --j) x[j] = x[j - 1], row[j] = row[j - 1];
    x[j] = value, row[j] = moved;
  }
}

void sort_range(double* x, Row* row, Index n, int depth) {
  if (n <= kInsertionSize) return insertion_sort(x, row, n);
  double low = x[0], high = x[0];
  for (Index i = 1; i < n; ++i) low = std::min(low, x[i]), high = std::max(high, x[i]);
  if (low == high) return;
  Buffer<Item> items(n);
  for (Index i = 0; i < n; ++i) items[i] = {x[i], row[i]};
  const Index count = 2 * n;
  const Buckets buckets(low, high, count);
  if (depth == kMaxDepth || !buckets.usable()) {
    std::stable_sort(items.begin(), items.end(), [](Item a, Item b) { return a.x < b.x; });
    for (Index i = 0; i < n; ++i) x[i] = items[i].x, row[i] = items[i].row;
    return;
  }
  std::vector<Row> next(count, 0);
  for (const Item& item : items) ++next[buckets.of(item.x)];
  std::vector<std::pair<Row, Row>> crowded;
  Row at = 0;
  for (Row& slot : next) {
    const Row size = slot;
    if (size > kInsertionSize) crowded.emplace_back(at, size);
    slot = at;
    at += size;
  }
  for (const Item& item : items) {
    const Row to = next[buckets.of(item.x)]++;
    x[to] = item.x, row[to] = item.row;
  }
  items = Buffer<Item>();
  next = std::vector<Row>();
  for (const auto& [begin, size] : crowded) sort_range(x + begin, row + begin, size, depth + 1);
  insertion_sort(x, row, n);
}

// The range of a sample less its extremes, so that outliers do not crowd the rest into one bucket.
Buckets first_buckets(Values x, Index count) {
  if (count < 2) return {0, 1, 1};
  std::vector<double> sample;
  for (Index i = 0; i < x.size(); i += x.size() / 256 + 1)
    if (!std::isnan(x[i])) sample.push_back(x[i]);
  if (sample.size() < 4) return {0, 1, 1};
  std::sort(sample.begin(), sample.end());
  const Buckets buckets(sample[1], sample[sample.size() - 2], count);
  return buckets.usable() ? buckets : Buckets(0, 1, 1);
}

bool is_ascending(Values x) {
  for (Index i = 1; i < x.size(); ++i)
    if (!(x[i - 1] <= x[i])) return false;
  return x.empty() || !std::isnan(x[0]);
}

}  // namespace

Sorted sort_rows(Values x, Context& context) {
  const Index n = x.size();
  if (n >= std::numeric_limits<Row>::max()) throw std::length_error("at most 2^31 - 2 rows fit");
  if (is_ascending(x)) {
    Sorted out{Buffer<double>(n), Buffer<Row>(n)};
    context.for_chunks(n, [&](Index begin, Index end) {
      for (Index i = begin; i < end; ++i) out.x[i] = x[i], out.order[i] = static_cast<Row>(i);
    });
    return out;
  }
  const Index count = std::clamp<Index>(n / kBucketSize, 1, 1024);
  const Buckets buckets = first_buckets(x, count);
  const Index parts = std::clamp<Index>(n / 20000, 1, context.threads());
  std::vector<std::vector<Row>> next(parts, std::vector<Row>(count, 0));
  const auto for_rows = [&](auto&& visit) {
    context.for_each(parts, n, [&](Index p) {
      Row* slots = next[p].data();
      const Buckets map = buckets;
      for (Index i = n * p / parts, end = n * (p + 1) / parts; i < end; ++i)
        if (!std::isnan(x[i])) visit(i, slots[map.of(x[i])]);
    });
  };
  for_rows([](Index, Row& slot) { ++slot; });
  std::vector<Row> start(count + 1, 0);
  for (Index b = 0; b < count; ++b) {
    Row at = start[b];
    for (auto& part : next) at += std::exchange(part[b], at);
    start[b + 1] = at;
  }
  Sorted out{Buffer<double>(start[count]), Buffer<Row>(start[count])};
  double* const value = out.x.data();
  Row* const order = out.order.data();
  for_rows([=](Index i, Row& slot) {
    const Row to = slot++;
    value[to] = x[i], order[to] = static_cast<Row>(i);
  });
  context.for_each(count, n, [&](Index b) {
    sort_range(value + start[b], order + start[b], start[b + 1] - start[b], 0);
  });
  return out;
}

}  // namespace backfit
