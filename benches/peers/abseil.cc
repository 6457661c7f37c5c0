// Gives the race the addresses of absl::Mutex's and absl::CondVar's own methods, whose mangled names
// change with each release. The timed calls go straight to them and never pass through a wrapper.
#include <absl/synchronization/mutex.h>

#include <cstring>
#include <new>
#include <string>

namespace {

// In the Itanium C++ ABI, a pointer to a non-virtual method starts with the function's address.
template <class Class, class... Arguments>
void *address_of(void (Class::*method)(Arguments...)) {
  void *address;
  std::memcpy(&address, &method, sizeof address);
  return address;
}

void construct(void *place) {
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  new (place) absl::Mutex;
}

void construct_cond(void *place) { new (place) absl::CondVar; }

}  // namespace

extern "C" void *race_symbol(const char *symbol) {
  const std::string name = symbol;
  if (name == "Mutex") return reinterpret_cast<void *>(construct);
  if (name == "Lock") return address_of(&absl::Mutex::Lock);
  if (name == "Unlock") return address_of(&absl::Mutex::Unlock);
  if (name == "ReaderLock") return address_of(&absl::Mutex::ReaderLock);
  if (name == "ReaderUnlock") return address_of(&absl::Mutex::ReaderUnlock);
  if (name == "CondVar") return reinterpret_cast<void *>(construct_cond);
  if (name == "Wait") return address_of(&absl::CondVar::Wait);
  if (name == "Signal") return address_of(&absl::CondVar::Signal);
  if (name == "SignalAll") return address_of(&absl::CondVar::SignalAll);
  return nullptr;
}
