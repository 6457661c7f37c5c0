//! Keeping this code in memory. Threads run it when they end, and the library's own for longer
//! still, so a plugin that has udegi linked into it must outlast `dlclose`.

use super::keeping_errno;
use std::ffi::{c_char, c_int, c_void};
use std::mem::MaybeUninit;

/// The program or shared object that an address lies in. None in a static program.
fn object_at(address: *const c_void) -> Option<libc::Dl_info> {
    let mut object = MaybeUninit::uninit();
    // SAFETY: the address is only compared, and `dladdr` fills the struct when it succeeds.
    unsafe { (libc::dladdr(address, object.as_mut_ptr()) != 0).then(|| object.assume_init()) }
}

/// Makes `dlclose` leave the shared object that holds this code where it is. It takes the loader's
/// lock, so it is for a constructor, which has that already.
pub fn stay_loaded() {
    type Open = unsafe extern "C" fn(*const c_char, c_int) -> *mut c_void;
    // SAFETY: `dlopen` has that type, and with these flags it only marks an object that is loaded.
    keeping_errno(|| unsafe {
        let program = object_at(libc::getauxval(libc::AT_PHDR) as *const c_void)?;
        let own = object_at(stay_loaded as *const c_void)
            .filter(|own| own.dli_fbase != program.dli_fbase)?;
        // Looked up, since a reference to it draws a warning from every static link.
        let open = libc::dlsym(libc::RTLD_DEFAULT, c"dlopen".as_ptr());
        let open = std::mem::transmute::<*mut c_void, Option<Open>>(open)?;
        Some(open(own.dli_fname, libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE))
    });
}
