//! FORK, for Rust: tasks that may borrow, and that hand back a value or a panic.

use super::{Ecb, Key};
use crate::error::Result;
use crate::services::local::lock;
use crate::services::tasks::{self, Identity, Work};
use crate::system::clock::MILLISECOND;
use crate::system::thread::nap;
use std::any::Any;
use std::collections::BTreeMap;
use std::fmt;
use std::marker::PhantomData;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

type Panic = Box<dyn Any + Send>;

/// A forked task's name, priority and keys.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ForkOptions<'k> {
    name: String,
    priority: i32,
    keys: Vec<&'k Key>,
}

impl<'k> ForkOptions<'k> {
    /// No name, priority 0 and no keys.
    pub fn new() -> Self {
        Self::default()
    }

    /// What errors and reports call the task. It is at most 255 bytes long.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: name.into(), ..self }
    }

    /// Its place in [`Priority`](crate::Queue::Priority) queues, those of its own keys too.
    pub fn priority(self, priority: i32) -> Self {
        Self { priority, ..self }
    }

    /// Adds keys, up to 1,024 different ones. The task starts once it has all of them, occupies no
    /// thread until then, and releases them when it ends.
    pub fn keys(mut self, keys: impl IntoIterator<Item = &'k Key>) -> Self {
        self.keys.extend(keys);
        self
    }
}

/// What the tasks of a scope share.
#[derive(Default)]
struct Family {
    running: AtomicUsize,
    /// Posted whenever none is left running.
    idle: Ecb,
    /// The first panic that nobody waited for.
    panic: Mutex<Option<Panic>>,
    /// The panics of tasks whose handles are still there, or have been leaked, by task number.
    unclaimed: Mutex<BTreeMap<usize, Panic>>,
    forks: AtomicUsize,
}

/// One count of [`Family::running`].
struct Member(Arc<Family>);

impl Drop for Member {
    fn drop(&mut self) {
        if self.0.running.fetch_sub(1, Ordering::Release) == 1 {
            let _ = self.0.idle.post(0);
        }
    }
}

/// What a task and its handle share.
struct Ending<T> {
    done: Ecb,
    /// A panic is left with the family, if there is one, since a leaked handle is never dropped.
    result: Mutex<Option<Result<T, Option<Panic>>>>,
    /// With the task's number in it.
    family: Option<(Arc<Family>, usize)>,
}

impl<T> Ending<T> {
    fn set(&self, result: Result<T, Panic>) {
        *lock(&self.result) = Some(result.map_err(|panic| match &self.family {
            Some((family, number)) => {
                lock(&family.unclaimed).insert(*number, panic);
                None
            }
            None => Some(panic),
        }));
    }

    /// None until it is set.
    fn take(&self) -> Option<Result<T, Panic>> {
        let claim =
            || self.family.as_ref().and_then(|(family, n)| lock(&family.unclaimed).remove(n));
        match lock(&self.result).take()? {
            Ok(value) => Some(Ok(value)),
            Err(panic) => panic.or_else(claim).map(Err),
        }
    }
}

impl<T> Drop for Ending<T> {
    fn drop(&mut self) {
        if let (Some(Err(panic)), Some((family, _))) = (self.take(), &self.family) {
            lock(&family.panic).get_or_insert(panic);
        }
    }
}

/// The fields are dropped in this order: the scope goes on only when nothing borrowed is left.
struct Closure<F, T> {
    body: Option<F>,
    result: Option<Result<T, Panic>>,
    ending: Arc<Ending<T>>,
    member: Option<Member>,
}

impl<F: FnOnce(Result<()>) -> T + Send, T: Send> Work for Closure<F, T> {
    fn run(&mut self) {
        let run = |body: F| catch_unwind(AssertUnwindSafe(|| body(tasks::inherited())));
        self.result = self.body.take().map(run);
    }

    fn end(mut self: Box<Self>) {
        let result = self.result.take().unwrap_or_else(|| Err(Box::new("the task never started")));
        self.ending.set(result);
        let _ = self.ending.done.post(0);
        let _member = self.member.take();
        // A result that nobody wants is dropped here, and that may panic too.
        let family = self.ending.family.clone();
        if let (Err(panic), Some((family, _))) =
            (catch_unwind(AssertUnwindSafe(|| drop(self))), family)
        {
            lock(&family.panic).get_or_insert(panic);
        }
    }

    fn is_foreign(&self) -> bool {
        false
    }
}

/// Waits until `look` finds something, which is followed by a POST. Safety depends on it, so it
/// outlasts a refused wait and whatever the program does to the ECB.
fn wait_for<T>(ecb: &Ecb, mut look: impl FnMut() -> Option<T>) -> T {
    loop {
        ecb.take();
        if let Some(found) = look() {
            return found;
        }
        if ecb.wait().is_err() {
            nap(MILLISECOND);
        }
    }
}

/// A forked task. Dropping it lets the task run on.
pub struct Forked<'scope, T> {
    ending: Arc<Ending<T>>,
    scope: PhantomData<&'scope ()>,
}

impl<T> Forked<'_, T> {
    /// Posted with 0 when the task has ended and released its keys, for use in a list of ECBs.
    pub fn done(&self) -> &Ecb {
        &self.ending.done
    }

    /// Waits for the task's end, and returns what it returned.
    ///
    /// # Panics
    ///
    /// With the task's own panic, if it had one.
    pub fn wait(self) -> T {
        let result = wait_for(self.done(), || self.ending.take());
        result.unwrap_or_else(|panic| resume_unwind(panic))
    }
}

impl<T> fmt::Debug for Forked<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Forked").field("done", self.done()).finish_non_exhaustive()
    }
}

/// # Safety
///
/// `'a` lasts until none of the family is running, or for ever if there is none.
unsafe fn start<'a, T: Send + 'a>(
    family: Option<&Arc<Family>>,
    options: ForkOptions<'a>,
    body: impl FnOnce(Result<()>) -> T + Send + 'a,
) -> Result<Forked<'a, T>> {
    let ForkOptions { name, priority, keys } = options;
    keys.iter().try_for_each(|key| key.label.announce(&key.raw))?;
    let identity = Identity { name: name.as_bytes(), priority };
    let member = family.map(|family| {
        family.running.fetch_add(1, Ordering::Relaxed);
        Member(Arc::clone(family))
    });
    let family =
        family.map(|family| (Arc::clone(family), family.forks.fetch_add(1, Ordering::Relaxed)));
    let ending = Arc::new(Ending { done: Ecb::new(), result: Mutex::new(None), family });
    let work = Closure { body: Some(body), result: None, ending: Arc::clone(&ending), member };
    // SAFETY: by the caller's promise, since the work is a member until its end.
    unsafe { tasks::fork(identity, keys.iter().map(|key| &key.raw), Box::new(work)) }?;
    Ok(Forked { ending, scope: PhantomData })
}

/// Starts a task on a thread of its own, or fails with [`Limit`](crate::ErrorKind::Limit).
///
/// ```
/// let sum = udegi::fork(|| (1..=100).sum::<u32>())?;
/// assert_eq!(sum.wait(), 5050);
/// # Ok::<(), udegi::Error>(())
/// ```
pub fn fork<T: Send + 'static>(
    body: impl FnOnce() -> T + Send + 'static,
) -> Result<Forked<'static, T>> {
    fork_with(ForkOptions::new(), |_| body())
}

/// As [`fork`], with a name, a priority and keys. The body is given
/// [`OwnerDied`](crate::ErrorKind::OwnerDied) if the last holder of one of its keys died; it holds
/// them all even so.
pub fn fork_with<T: Send + 'static>(
    options: ForkOptions<'static>,
    body: impl FnOnce(Result<()>) -> T + Send + 'static,
) -> Result<Forked<'static, T>> {
    // SAFETY: nothing is borrowed for less than ever.
    unsafe { start(None, options, body) }
}

/// Forks tasks that borrow what outlives a call of [`scope`].
pub struct Scope<'scope, 'env: 'scope> {
    family: Arc<Family>,
    invariant: PhantomData<(&'scope mut &'scope (), &'env mut &'env ())>,
}

impl<'scope> Scope<'scope, '_> {
    /// As [`fork`], for a task that borrows.
    pub fn fork<T: Send + 'scope>(
        &'scope self,
        body: impl FnOnce() -> T + Send + 'scope,
    ) -> Result<Forked<'scope, T>> {
        self.fork_with(ForkOptions::new(), |_| body())
    }

    /// As [`fork_with`], for a task that borrows.
    pub fn fork_with<T: Send + 'scope>(
        &'scope self,
        options: ForkOptions<'scope>,
        body: impl FnOnce(Result<()>) -> T + Send + 'scope,
    ) -> Result<Forked<'scope, T>> {
        // SAFETY: `scope` returns only when none of the family is running.
        unsafe { start(Some(&self.family), options, body) }
    }
}

impl fmt::Debug for Scope<'_, '_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Scope").field("running", &self.family.running).finish_non_exhaustive()
    }
}

/// Calls `body`, and returns when every task forked in the scope has ended.
///
/// ```
/// use udegi::{ForkOptions, Key};
///
/// let (ledger, mut total) = (Key::new(), 0);
/// udegi::scope(|scope| {
///     let options = ForkOptions::new().name("auditor").keys([&ledger]);
///     scope.fork_with(options, |_inherited| total += 42).map(drop)
/// })?;
/// assert_eq!(total, 42);
/// # Ok::<(), udegi::Error>(())
/// ```
///
/// A task cannot borrow what ends before the scope does:
///
/// ```compile_fail,E0373
/// udegi::scope(|scope| {
///     let local = 1;
///     std::mem::forget(scope.fork(|| local + 1));
/// });
/// ```
///
/// # Panics
///
/// With the panic of `body`, or else that of a task that nobody waited for.
pub fn scope<'env, T>(body: impl for<'scope> FnOnce(&'scope Scope<'scope, 'env>) -> T) -> T {
    let scope = Scope { family: Arc::default(), invariant: PhantomData };
    let result = catch_unwind(AssertUnwindSafe(|| body(&scope)));
    let family = &scope.family;
    // Acquire pairs with the end of each member.
    wait_for(&family.idle, || (family.running.load(Ordering::Acquire) == 0).then_some(()));
    let leaked = std::mem::take(&mut *lock(&family.unclaimed)).into_values().next();
    let unseen = lock(&family.panic).take().or(leaked);
    match (result, unseen) {
        (Err(panic), _) | (_, Some(panic)) => resume_unwind(panic),
        (Ok(value), None) => value,
    }
}
