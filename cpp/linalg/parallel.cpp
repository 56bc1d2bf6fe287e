#include "linalg/parallel.hpp"

#include <omp.h>
#include <pthread.h>

#include <atomic>
#include <exception>

#include "linalg/blas.hpp"

namespace tanspec {
namespace {

// Below this, waking a team and moving data between caches costs more than it saves.
constexpr double kFlopsWorthThreads = 4e5;

// GNU OpenMP hangs in a child that was forked after its parent had started a team.
std::atomic<bool> forked{false};
[[maybe_unused]] const int fork_handler = pthread_atfork(nullptr, nullptr, [] { forked = true; });

}  // namespace

int thread_count() {
  return forked || omp_in_parallel() != 0 ? 1 : omp_get_max_threads();
}

int thread_number() {
  return omp_get_thread_num();
}

void set_thread_count(int threads) {
  omp_set_num_threads(threads);
}

void parallel_for(int count, double flops, const std::function<void(int)>& body) {
  if (omp_in_parallel() == 0) set_blas_threads(1);
  if (count < 2 || flops < kFlopsWorthThreads || thread_count() == 1) {
    for (int index = 0; index < count; ++index) body(index);
    return;
  }
  std::exception_ptr failure;
#pragma omp parallel for schedule(monotonic : dynamic, 1) default(none) shared(count, body, failure)
  for (int index = 0; index < count; ++index) {
    try {
      body(index);
    } catch (...) {
#pragma omp critical(tanspec_failure)
      if (!failure) failure = std::current_exception();
    }
  }
  if (failure) std::rethrow_exception(failure);
}

}  // namespace tanspec
