#include "backfit/numeric/context.hpp"

#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>

namespace backfit {
namespace {

using Clock = std::chrono::steady_clock;

constexpr Index kWorkToStartThreads = 30000;
constexpr Index kWorkToWakeThreads = 8000;
constexpr auto kPollInterval = std::chrono::milliseconds(50);
constexpr auto kSpinTime = std::chrono::microseconds(300);

struct Cancelled {};

struct Job {
  const std::function<void(Index)>* task = nullptr;
  Index count = 0;
  std::atomic<Index> next{0}, done{0};
  std::atomic<bool> failed{false}, has_error{false};
  std::exception_ptr error;

  void fail() {
    failed = true;
    if (!has_error.exchange(true)) error = std::current_exception();
  }

  // A late worker claims nothing, so it never touches a task that has gone out of scope.
  void drain(Context* polled) {
    for (Index i; (i = next.fetch_add(1)) < count; done.fetch_add(1)) {
      if (failed) continue;
      try {
        if (polled) polled->poll();
        (*task)(i);
      } catch (const Cancelled&) {
        failed = true;  // The polling thread holds the real reason.
      } catch (...) {
        fail();
      }
    }
  }
};

// Backfitting hands out jobs microseconds apart, far faster than a sleeping thread wakes.
template <class Ready>
bool spin_until(Ready ready) {
  const auto deadline = Clock::now() + kSpinTime;
  do {
    for (int i = 0; i < 2000; ++i)
      if (ready()) return true;
    std::this_thread::yield();
  } while (Clock::now() < deadline);
  return false;
}

}  // namespace

struct Context::Team {
  int threads = 1;
  std::function<void()> interrupt, advance;
  std::atomic<bool> cancelled{false};
  std::thread::id owner = std::this_thread::get_id();
  Clock::time_point last_poll = Clock::now();
  bool busy = false;

  std::vector<std::thread> workers;
  std::mutex mutex;
  std::condition_variable posted, finished;
  std::shared_ptr<Job> job;  // null tells the workers to leave
  std::atomic<long> generation{0};

  void post(std::shared_ptr<Job> next) {
    {
      std::lock_guard<std::mutex> lock(mutex);
      job = std::move(next);
      ++generation;
    }
    posted.notify_all();
  }

  void serve() {
    for (long seen = 0;;) {
      const auto is_new = [&] { return generation != seen; };
      spin_until(is_new);
      std::unique_lock<std::mutex> lock(mutex);
      posted.wait(lock, is_new);
      seen = generation;
      const auto current = job;
      lock.unlock();
      if (!current) return;
      current->drain(nullptr);
      lock.lock();
      finished.notify_one();
    }
  }

  void grow(Index wanted) {
    try {
      while (static_cast<Index>(workers.size()) + 1 < std::min<Index>(wanted, threads))
        workers.emplace_back([this] { serve(); });
    } catch (const std::system_error&) {
      threads = static_cast<int>(workers.size()) + 1;  // Go on with what the system allows.
    }
  }
};

Context::Context(int threads, std::function<void()> interrupt) : team_(new Team) {
  team_->threads = std::max(threads, 1);
  team_->interrupt = std::move(interrupt);
}

Context::~Context() {
  team_->post(nullptr);
  for (auto& worker : team_->workers) worker.join();
}

int Context::threads() const { return team_->threads; }

void Context::poll() {
  Team& team = *team_;
  if (std::this_thread::get_id() != team.owner) {
    if (team.cancelled) throw Cancelled();
    return;
  }
  if (!team.interrupt || Clock::now() - team.last_poll < kPollInterval) return;
  try {
    team.interrupt();
  } catch (...) {
    team.cancelled = true;
    throw;
  }
  team.last_poll = Clock::now();
}

void Context::on_advance(std::function<void()> hook) { team_->advance = std::move(hook); }

void Context::advance() {
  if (team_->advance) team_->advance();
  poll();
}

void Context::for_each(Index count, Index work, const std::function<void(Index)>& task) {
  Team& team = *team_;
  if (std::this_thread::get_id() != team.owner || team.busy || team.threads == 1 || count < 2 ||
      work < (team.workers.empty() ? kWorkToStartThreads : kWorkToWakeThreads)) {
    for (Index i = 0; i < count; ++i) {
      if (work >= kWorkToWakeThreads) poll();
      task(i);
    }
    return;
  }
  const auto job = std::make_shared<Job>();
  job->task = &task;
  job->count = count;
  team.grow(count);
  team.busy = true;
  team.post(job);
  job->drain(this);
  const auto is_done = [&] { return job->done == count; };
  for (spin_until(is_done); !is_done();) {
    std::unique_lock<std::mutex> lock(team.mutex);
    if (team.finished.wait_for(lock, kPollInterval, is_done)) break;
    lock.unlock();
    try {
      poll();
    } catch (...) {
      job->fail();
    }
  }
  team.busy = false;
  if (job->error) std::rethrow_exception(job->error);
}

}  // namespace backfit
