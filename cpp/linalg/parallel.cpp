#include "linalg/parallel.hpp"

#include <omp.h>
#include <pthread.h>

#include <algorithm>
#include <atomic>
#include <exception>
#include <limits>

#include "linalg/blas.hpp"

namespace tanspec {
namespace {

// Below this, waking a team and moving data between caches costs more than it saves.
constexpr double kFlopsWorthThreads = 4e5;

// GNU OpenMP hangs in a child that was forked after its parent had started a team.
std::atomic<bool> forked{false};
[[maybe_unused]] const int fork_handler = pthread_atfork(nullptr, nullptr, [] { forked = true; });

// A loop ends only when each thread has had a core, which takes milliseconds if other programs use
// them too. Short loops are then far faster on one thread. Their results do not depend on it.
class Crowding {
 public:
  [[nodiscard]] bool rules_out_threads(double flops) const {
    return flops < kFlopsWorthWaiting && paid_off_at_ - omp_get_wtime() > kCredit;
  }
  // The seconds that a loop took beyond its work.
  void record(double waited) {
    if (waited < kLeastWait) return;
    const double debt = std::min(waited, kLongestWait) / kToleratedShare;
    const double now = omp_get_wtime();
    paid_off_at_ = std::clamp(paid_off_at_, now, now + kCredit) + debt;
  }

 private:
  static constexpr double kFlopsWorthWaiting = 3e8;
  static constexpr double kToleratedShare = 0.05;  // of the time, for waiting
  // In seconds.
  static constexpr double kLeastWait = 5e-4;    // more than it takes to wake a thread
  static constexpr double kLongestWait = 2e-2;  // beyond it, the whole process was stopped
  static constexpr double kCredit = 0.2;        // so that a single delay changes nothing

  double paid_off_at_ = 0;
};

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
  thread_local Crowding crowding;
  if (count < 2 || flops < kFlopsWorthThreads || thread_count() == 1 ||
      crowding.rules_out_threads(flops)) {
    for (int index = 0; index < count; ++index) body(index);
    return;
  }
  std::exception_ptr failure;
  const double entered = omp_get_wtime();
  double begun = std::numeric_limits<double>::max();
  double ended = entered;
#pragma omp parallel for schedule(monotonic : dynamic, 1) default(none) \
    shared(count, body, failure) reduction(min : begun) reduction(max : ended)
  for (int index = 0; index < count; ++index) {
    begun = std::min(begun, omp_get_wtime());
    try {
      body(index);
    } catch (...) {
#pragma omp critical(tanspec_failure)
      if (!failure) failure = std::current_exception();
    }
    ended = omp_get_wtime();
  }
  crowding.record(omp_get_wtime() - entered - (ended - begun));
  if (failure) std::rethrow_exception(failure);
}

}  // namespace tanspec
