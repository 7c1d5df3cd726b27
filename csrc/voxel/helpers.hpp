// Threads that are kept for queries of a millisecond or two.
//
// A new thread often starts on its parent's core, and waits there for longer than such a query takes. A
// sleeping one wakes on its own core. The caller never waits for a helper that has not begun.
#pragma once

#include <functional>

namespace neurograph {

// Calls `body` here, and beside that on up to `threads - 1` helpers. The calls must share out the work among
// themselves. An exception in any of them is rethrown here.
void with_helpers(int threads, const std::function<void()>& body);

}  // namespace neurograph
