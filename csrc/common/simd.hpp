// Run-time choice of the instruction set. A loop is written once, and compiled for each path.
#pragma once

namespace neurograph {

enum Path : int { kPlain = 0, kAvx2 = 1, kAvx512 = 2 };

// The widest path that this processor runs.
int best_path();

#if defined(__x86_64__)
template <class Body>
[[gnu::target("avx2,bmi,bmi2,popcnt"), gnu::flatten]] auto on_avx2(Body body) {
  return body();
}
template <class Body>
[[gnu::target("avx512f,avx512bw,avx512dq,avx512vl,bmi,bmi2,popcnt"), gnu::flatten]] auto on_avx512(
    Body body) {
  return body();
}
#endif

template <class Body>
auto on_path([[maybe_unused]] int path, Body body) {
#if defined(__x86_64__)
  if (path == kAvx512) return on_avx512(body);
  if (path == kAvx2) return on_avx2(body);
#endif
  return body();
}

}  // namespace neurograph
