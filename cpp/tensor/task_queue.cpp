#include "tensor/task_queue.hpp"

#include <thread>

namespace tanspec {
namespace {

// A thread that slept on the lock would take longer to wake than a small task takes to run.
std::unique_lock<std::mutex> locked(std::mutex& mutex) {
  while (!mutex.try_lock()) std::this_thread::yield();
  return {mutex, std::adopt_lock};
}

}  // namespace

TaskQueue::TaskQueue(std::span<const StageLinks> stages)
    : stages_(stages), countdowns_(stages.size()) {
  for (int stage = 0; stage < count(stages); ++stage) {
    countdowns_[stage].tasks = stages[stage].tasks;
    countdowns_[stage].awaited = stages[stage].awaited;
    lanes_[stages[stage].lane].untaken += stages[stage].tasks;
    if (stages[stage].awaited == 0) release(stage);
  }
}

auto TaskQueue::take(int lane) -> std::optional<Ticket> {
  Lane& own = lanes_[lane];
  Lane& other = lanes_[1 - lane];
  while (!is_abandoned_ && (own.untaken > 0 || other.untaken > 0)) {
    if (const auto ticket = take_from(own)) return ticket;
    if (const auto ticket = take_from(other)) return ticket;
    std::this_thread::yield();
  }
  return std::nullopt;
}

void TaskQueue::finish(const Ticket& ticket) {
  if (--countdowns_[ticket.stage].tasks > 0) return;
  for (const int follower : stages_[ticket.stage].followers) {
    if (--countdowns_[follower].awaited == 0) release(follower);
  }
}

void TaskQueue::release(int stage) {
  const StageLinks& links = stages_[stage];
  Lane& lane = lanes_[links.lane];
  const auto lock = locked(lane.mutex);
  for (int task = 0; task < links.tasks; ++task) lane.ready.push({links.first_task + task, stage});
  lane.has_ready = true;
}

auto TaskQueue::take_from(Lane& lane) -> std::optional<Ticket> {
  if (!lane.has_ready) return std::nullopt;
  const auto lock = locked(lane.mutex);
  if (lane.ready.empty()) return std::nullopt;
  const Ticket ticket = lane.ready.top();
  lane.ready.pop();
  lane.has_ready = !lane.ready.empty();
  --lane.untaken;
  return ticket;
}

}  // namespace tanspec
