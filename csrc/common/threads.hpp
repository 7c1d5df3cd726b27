// Fork-join over consecutive shares of a loop.
#pragma once

#include <algorithm>
#include <exception>
#include <system_error>
#include <thread>
#include <vector>

#include "common/types.hpp"

namespace neurograph {

// How many threads `work` steps deserve, when one thread should have at least `grain`.
inline int threads_for(i64 work, i64 grain, int threads) {
  return static_cast<int>(std::clamp<i64>(work / grain, 1, threads));
}

// Calls body(t) for t in [0, threads), side by side. An exception in any call is rethrown here.
template <class Body>
void on_threads(int threads, Body body) {
  if (threads <= 1) return body(0);
  std::vector<std::exception_ptr> errors(threads);
  auto guarded = [&](int t) {
    try {
      body(t);
    } catch (...) {
      errors[t] = std::current_exception();
    }
  };
  std::vector<std::thread> pool;
  pool.reserve(threads);
  for (int t = 1; t < threads; ++t) {
    try {
      pool.emplace_back(guarded, t);
    } catch (const std::system_error&) {
      guarded(t);  // A batch system may cap the number of threads.
    }
  }
  guarded(0);
  for (auto& thread : pool) thread.join();
  for (auto& error : errors)
    if (error) std::rethrow_exception(error);
}

// Where share t of `shares` equal shares of [0, n) starts.
inline i64 share_start(i64 n, int t, int shares) { return n / shares * t + std::min<i64>(t, n % shares); }

// Calls body(begin, end) on equal shares of [0, n), none much shorter than `grain`.
template <class Body>
void parallel_for(i64 n, i64 grain, int threads, Body body) {
  threads = threads_for(n, grain, threads);
  on_threads(threads, [&](int t) { body(share_start(n, t, threads), share_start(n, t + 1, threads)); });
}

// Calls body(first, last) on shares of the runs that `offsets` delimits, with about equal numbers of rows.
template <class Body>
void parallel_runs(In<i64> offsets, i64 grain, int threads, Body body) {
  auto run_at = [&](i64 row) {
    return std::lower_bound(offsets.begin(), offsets.end(), row) - offsets.begin();
  };
  parallel_for(offsets.back(), grain, threads, [&](i64 begin, i64 end) { body(run_at(begin), run_at(end)); });
}

}  // namespace neurograph
