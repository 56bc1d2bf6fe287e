// Hands out the tasks of one replay, each as soon as the stages that it waits for have ended.
//
// Every stage belongs to one of two lanes, and so does every thread. A thread takes the earliest
// ready task of its own lane, and turns to the other only if there is none. So a chain of stages
// stays with the threads whose caches hold its data, and yet no thread idles while there is work.
#pragma once

#include <array>
#include <atomic>
#include <functional>
#include <mutex>
#include <optional>
#include <queue>
#include <span>
#include <vector>

#include "linalg/scalar.hpp"

namespace tanspec {

inline constexpr int kLanes = 2;

// The place of a stage in a plan. It has at least one task.
struct StageLinks {
  int lane;
  int first_task;
  int tasks;
  int awaited;                   // how many stages must end before it begins
  std::vector<int> followers{};  // the stages that wait for it
};

class TaskQueue {
 public:
  struct Ticket {
    int task;
    int stage;
    auto operator<=>(const Ticket&) const = default;
  };

  // The stages must outlive it.
  explicit TaskQueue(std::span<const StageLinks> stages);

  // Waits for a ready task. There is none once all are taken, or after abandon().
  std::optional<Ticket> take(int lane);
  void finish(const Ticket& ticket);
  void abandon() { is_abandoned_ = true; }

 private:
  // Cores that share no cache take long to pass a line, so each lane and stage has its own.
  struct alignas(kCacheLine) Lane {
    std::mutex mutex;
    std::priority_queue<Ticket, std::vector<Ticket>, std::greater<>> ready;
    std::atomic<bool> has_ready = false;
    std::atomic<int> untaken = 0;
  };
  struct alignas(kCacheLine) Countdown {
    std::atomic<int> tasks;
    std::atomic<int> awaited;
  };

  void release(int stage);
  static std::optional<Ticket> take_from(Lane& lane);

  std::array<Lane, kLanes> lanes_;
  std::span<const StageLinks> stages_;
  std::vector<Countdown> countdowns_;
  std::atomic<bool> is_abandoned_ = false;
};

}  // namespace tanspec
