// Threads and interruption for one call into the library.
#pragma once

#include <algorithm>
#include <array>
#include <functional>
#include <memory>

#include "backfit/numeric/buffer.hpp"

namespace backfit {

// Workers start on first use and end with the context, so nothing outlives a call or a fork.
// Work is always cut up by its size alone, which makes results independent of the thread count.
class Context {
 public:
  static constexpr Index kChunk = 8192;

  // `interrupt` is called now and then on the constructing thread, and may throw to cancel.
  explicit Context(int threads = 1, std::function<void()> interrupt = {});
  ~Context();

  int threads() const;
  // Throws, on any thread, once the call has been cancelled.
  void poll();

  // Iterative methods call advance() after each round, which calls the hook and polls.
  void on_advance(std::function<void()> hook);
  void advance();

  // Calls task(i) for i < count. `work` is the rough total number of elements touched; small
  // jobs and nested calls run on the calling thread.
  void for_each(Index count, Index work, const std::function<void(Index)>& task);

  // Calls body(begin, end) over chunks of [0, n).
  template <class Body>
  void for_chunks(Index n, Body&& body) {
    if (n <= kChunk) return body(Index{0}, n);
    for_each(chunks(n), n, [&](Index c) { body(c * kChunk, std::min(n, (c + 1) * kChunk)); });
  }

  // Adds up, in order, the K sums that body(begin, end) returns for each chunk.
  template <std::size_t K, class Body>
  std::array<double, K> sum_chunks(Index n, Body&& body) {
    if (n <= kChunk) return body(Index{0}, n);
    std::vector<std::array<double, K>> parts(chunks(n));
    for_chunks(n, [&](Index begin, Index end) { parts[begin / kChunk] = body(begin, end); });
    std::array<double, K> total{};
    for (const auto& part : parts)
      for (std::size_t k = 0; k < K; ++k) total[k] += part[k];
    return total;
  }

  static Index chunks(Index n) { return (n + kChunk - 1) / kChunk; }

 private:
  struct Team;
  std::unique_ptr<Team> team_;
};

}  // namespace backfit
