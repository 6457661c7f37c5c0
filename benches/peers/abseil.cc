// Gives the race the addresses of absl::Mutex's own methods, whose mangled names change with each
// release. The timed calls go straight into Abseil's library and never pass through this one.
#include <absl/synchronization/mutex.h>

#include <cstring>
#include <new>
#include <string>

namespace {

// In the Itanium C++ ABI, a pointer to a non-virtual method starts with the function's address.
void *address_of(void (absl::Mutex::*method)()) {
  void *address;
  std::memcpy(&address, &method, sizeof address);
  return address;
}

void construct(void *place) {
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  new (place) absl::Mutex;
}

}  // namespace

extern "C" void *race_symbol(const char *symbol) {
  const std::string name = symbol;
  if (name == "Mutex") return reinterpret_cast<void *>(construct);
  if (name == "Lock") return address_of(&absl::Mutex::Lock);
  if (name == "Unlock") return address_of(&absl::Mutex::Unlock);
  if (name == "ReaderLock") return address_of(&absl::Mutex::ReaderLock);
  if (name == "ReaderUnlock") return address_of(&absl::Mutex::ReaderUnlock);
  return nullptr;
}
