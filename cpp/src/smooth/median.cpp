#include "backfit/smooth/median.hpp"

#include <cmath>
#include <limits>

#include "backfit/numeric/sort.hpp"

namespace backfit {
namespace {

using Word = std::uint64_t;
using Mass = std::int64_t;  // Whole numbers can be added and taken away without drift.

#ifndef __GNUC__
// The position of the only set bit, from its exponent as a float.
int position_of(Word bit) { return std::ilogb(static_cast<double>(bit)); }
#endif

int lowest_bit(Word word) {
#ifdef __GNUC__
  return __builtin_ctzll(word);
#else
  return position_of(word & (~word + 1));
#endif
}

int highest_bit(Word word) {
#ifdef __GNUC__
  return 63 - __builtin_clzll(word);
#else
  for (int shift = 1; shift < 64; shift *= 2) word |= word >> shift;
  return position_of(word - (word >> 1));
#endif
}

// A set of whole numbers as a tree of bits, each of which tells whether a word below is nonzero.
class RankSet {
 public:
  explicit RankSet(Index size) {
    do levels_.emplace_back((size = size / 64 + 1), 0);
    while (size > 1);
  }
  void insert(Index k) {
    for (auto& level : levels_) level[k >> 6] |= Word{1} << (k & 63), k >>= 6;
  }
  void erase(Index k) {
    for (auto& level : levels_) {
      if (level[k >> 6] &= ~(Word{1} << (k & 63))) return;
      k >>= 6;
    }
  }
  // The nearest member above or below k, which must exist.
  template <bool kIsUp>
  Index beside(Index k) const {
    std::size_t depth = 0;
    const auto pick = [](Word word) { return kIsUp ? lowest_bit(word) : highest_bit(word); };
    for (;; ++depth, k >>= 6) {
      const Word side = kIsUp ? ~Word{1} << (k & 63) : (Word{1} << (k & 63)) - 1;
      if (const Word word = levels_[depth][k >> 6] & side) {
        k = (k & ~Index{63}) + pick(word);
        break;
      }
    }
    while (depth-- > 0) k = (k << 6) + pick(levels_[depth][k]);
    return k;
  }

 private:
  std::vector<std::vector<Word>> levels_;
};

// The window's rows by their rank in y, and a cursor that moves to the median when asked.
class MedianWindow {
 public:
  MedianWindow(const double* sorted, const Mass* masses, Index size)
      : sorted_(sorted), masses_(masses), members_(size) {}

  void insert(Index rank) { members_.insert(rank), count(rank, masses_[rank]); }
  void erase(Index rank) { members_.erase(rank), count(rank, -masses_[rank]); }

  double median() {
    if (total_ == 0) return std::numeric_limits<double>::quiet_NaN();
    const Mass slack = total_ >> 42;  // Weights that balance may not do so to the last bit.
    while (2 * up_to_ < total_ - slack) up_to_ += masses_[cursor_ = members_.beside<true>(cursor_)];
    Index next = cursor_ + 1;
    do {
      next = members_.beside<false>(next);
    } while (2 * (up_to_ - masses_[next]) >= total_ - slack && (up_to_ -= masses_[next], true));
    cursor_ = next;
    if (2 * up_to_ > total_ + slack) return sorted_[cursor_];
    return (sorted_[cursor_] + sorted_[members_.beside<true>(cursor_)]) / 2;
  }

 private:
  void count(Index rank, Mass mass) { total_ += mass, up_to_ += rank <= cursor_ ? mass : 0; }

  const double* sorted_;
  const Mass* masses_;
  RankSet members_;
  Index cursor_ = 0;
  Mass total_ = 0, up_to_ = 0;  // of all members, and of those up to the cursor
};

}  // namespace

void running_median(SiteRows rows, Values w, Values y, const Windows& windows, double* fit,
                    double* deleted, Context& context) {
  const Index n = rows.order.size(), m = rows.sites();
  Buffer<double> by_x(n);
  double total = 0;
  for (Index k = 0; k < n; ++k) by_x[k] = y[rows.order[k]];
  for (double weight : w) total += weight;
  const Sorted sorted = sort_rows(by_x, context);
  Buffer<Row> rank(n);
  Buffer<Mass> masses(n, 1);
  context.for_chunks(n, [&](Index begin, Index end) {
    for (Index r = begin; r < end; ++r) {
      rank[sorted.order[r]] = static_cast<Row>(r);
      if (!w.empty())
        masses[r] += static_cast<Mass>(w[rows.order[sorted.order[r]]] / total * 0x1p61);
    }
  });
  const Index parts = m < 50000 ? 1 : context.threads();  // The result is exact however it is cut.
  context.for_each(parts, 4 * n, [&](Index part) {
    MedianWindow window(sorted.x.data(), masses.data(), n + 1);
    const Index begin = m * part / parts;
    Index low = rows.start[windows.low[begin]], high = low;
    for (Index s = begin; s < m * (part + 1) / parts; ++s) {
      if (s % 4096 == 0) context.poll();
      for (; high < rows.start[windows.high[s]]; ++high) window.insert(rank[high]);
      for (; low < rows.start[windows.low[s]]; ++low) window.erase(rank[low]);
      fit[s] = window.median();
      for (Index k = rows.start[s]; deleted && k < rows.start[s + 1]; ++k) {
        window.erase(rank[k]);
        deleted[rows.order[k]] = window.median();
        window.insert(rank[k]);
      }
    }
  });
}

}  // namespace backfit
