// The vocabulary of all kernels.
#pragma once

#include <cstdint>
#include <span>

namespace neurograph {

using i64 = std::int64_t;
using u8 = std::uint8_t;
using u32 = std::uint32_t;
using u64 = std::uint64_t;

template <class T>
using In = std::span<const T>;
template <class T>
using Out = std::span<T>;

}  // namespace neurograph
