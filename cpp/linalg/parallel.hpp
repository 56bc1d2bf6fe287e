// OpenMP loops over tasks that own their output.
#pragma once

#include <functional>

namespace tanspec {

// Called between sites by long computations. It may throw to abandon the work.
using Poll = std::function<void()>;

// Threads that a loop started here would get: one inside another loop, or in a forked child.
int thread_count();

// The place of the calling thread in its team, which stays the same from loop to loop.
int thread_number();

// Sets the number of threads for loops started by the calling thread.
void set_thread_count(int threads);

// Runs body(0..count-1), handing out indices in order. Work of too few `flops` stays on one thread,
// and so does more of it while other programs crowd the cores. The first exception is rethrown once
// the loop has ended.
void parallel_for(int count, double flops, const std::function<void(int)>& body);

}  // namespace tanspec
