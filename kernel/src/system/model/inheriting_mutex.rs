//! A mutex for loom, which has no priorities.

pub struct InheritingMutex<T>(loom::sync::Mutex<T>);

impl<T> InheritingMutex<T> {
    pub fn new(data: T) -> Self {
        Self(loom::sync::Mutex::new(data))
    }

    pub fn lock(&self) -> loom::sync::MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}
