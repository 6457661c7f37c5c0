//! Finding, creating and removing the files of shared kernels.

use crate::error::{Error, ErrorKind, Result};
use crate::interlock::Interlock;
use crate::process::settings;
use crate::process::upgrade;
use crate::store::format;
use crate::system::file::{self, KernelFile};
use crate::system::path::{PooledPath, Status};
use crate::system::{clock, errno, location, thread};
use crate::text::{Quoted, Text};
use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

const LONGEST_NAME: usize = 200;
const WRITABLE_BY_GROUP: u32 = 0o020;
const WRITABLE_BY_ALL: u32 = 0o002;

/// Where a named kernel is, and who besides this user may be trusted with it.
pub struct Address {
    pub path: PooledPath,
    group: Option<u32>,
}

fn refusal(path: &Path, why: &str) -> Error {
    Error::system(format_args!("{path:?} {why}"), &io::Error::from_raw_os_error(errno::EACCES))
}

/// `UDEGI_DIR`, or else a directory of the user's own that needs no login to be there.
fn directory() -> Result<PooledPath> {
    if let Some(given) = settings::directory()? {
        return given
            .absolute()
            .map_err(|error| Error::system(format_args!("UDEGI_DIR is {given:?}"), &error));
    }
    let own = PooledPath::new(Text::of(format_args!("/dev/shm/udegi-{}", file::user()))?.as_str())?;
    // Made before it is checked, so that nobody can plant one in between.
    let _ = own.make_directory(0o700);
    let trusted = |found: Status| {
        found.is_dir()
            && found.owner == file::user()
            && found.mode & (WRITABLE_BY_GROUP | WRITABLE_BY_ALL) == 0
    };
    match own.status().map(trusted) {
        Ok(true) => Ok(own),
        Ok(false) => Err(refusal(&own, "is not a directory that only this user can write")),
        Err(error) => {
            Err(Error::system(format_args!("cannot make {own:?}; set UDEGI_DIR"), &error))
        }
    }
}

/// The names of the kernels in the directory, in order.
pub fn names() -> Result<Vec<String>> {
    let directory = directory()?;
    let entries = match fs::read_dir(&*directory) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries
            .map_err(|error| Error::system(format_args!("cannot list {directory:?}"), &error))?,
    };
    let is_kernel = |entry: &fs::DirEntry| {
        entry.file_type().is_ok_and(|kind| kind.is_file())
            && PooledPath::new(entry.path()).is_ok_and(|path| {
                file::open(&path, false).is_ok_and(|file| format::has_magic(&file))
            })
    };
    let names = entries
        .flatten()
        .filter(is_kernel)
        .filter_map(|entry| entry.file_name().into_string().ok());
    let mut names: Vec<String> = names.filter(|name| !name.starts_with('.')).collect();
    names.sort();
    Ok(names)
}

/// The name without blanks or quotes around it, if a kernel can have it. `source` says where it came from.
pub fn kernel_name<'a>(name: &'a [u8], source: &str) -> Result<&'a str> {
    let is_fit = |name: &&str| {
        (1..=LONGEST_NAME).contains(&name.len())
            && !name.starts_with('.')
            && !name.contains(|character: char| character == '/' || crate::text::acts(character))
    };
    std::str::from_utf8(crate::text::bare(name)).ok().filter(is_fit).ok_or_else(|| {
            Error::invalid(format_args!(
                "{source} is {}, but a kernel's name is 1 to 200 bytes of text, has no slash and does not start with a dot",
                Quoted(name)
            ))
        })
}

/// A copy of the file may have holes, and a fault in one on a full disk would be fatal.
fn fill_holes(file: &File, status: &Status) -> io::Result<()> {
    let needed = format::FIRST_BYTES;
    if status.on_disk < needed as u64 {
        file::allocate(file.as_raw_fd(), 0..needed)
    } else {
        Ok(())
    }
}

impl Address {
    /// `source` says where the name came from. Without a `group`, `UDEGI_GROUP` may give one.
    pub fn new(name: &[u8], source: &str, group: Option<u32>) -> Result<Self> {
        let name = kernel_name(name, source)?;
        let group = group.map_or_else(settings::group, |group| Ok(Some(group)))?;
        let mut path = directory()?;
        path.push(name)?;
        Ok(Self { path, group })
    }

    fn failure(&self, verb: &str) -> impl Fn(io::Error) -> Error {
        move |error| Error::system(format_args!("cannot {verb} the kernel {:?}", self.path), &error)
    }

    /// Opens the file if it is there and can be trusted. What is in it is not checked.
    pub fn open(&self, writable: bool) -> Result<(File, Status)> {
        let found = self.path.status().map_err(self.failure("find"))?;
        self.check_trust(&found)?;
        let file = file::open(&self.path, writable).map_err(self.failure("open"))?;
        let opened = Status::of(&file).map_err(self.failure("open"))?;
        self.check_trust(&opened).map(|()| (file, opened))
    }

    fn check_trust(&self, found: &Status) -> Result<()> {
        let of_group = self.group == Some(found.group) && found.mode & WRITABLE_BY_GROUP != 0;
        let why = if found.is_symlink() {
            "is a symbolic link"
        } else if !found.is_file() {
            "is not a regular file"
        } else if found.owner != file::user() && !of_group {
            "belongs to another user, and not to a group that UDEGI_GROUP names"
        } else if found.mode & WRITABLE_BY_ALL != 0 {
            "can be written by any user"
        } else {
            return Ok(());
        };
        Err(refusal(&self.path, why))
    }

    /// Opens the kernel, which is created with `if_new` and `seed` if it is not there, and upgraded if it is of an
    /// older format. A process that has `chosen` no interlock takes the kernel's.
    pub fn open_or_create(
        &self,
        chosen: Option<Interlock>,
        if_new: Interlock,
        seed: u64,
    ) -> Result<(KernelFile, Interlock)> {
        let (mut file, mut status) = match self.open(true) {
            Err(error) if error.errno() == errno::ENOENT => {
                let directory = PooledPath::new(self.path.parent().unwrap_or(&self.path))?;
                directory.make_directories(0o700).map_err(self.failure("create"))?;
                self.check_is_not_removed(|| self.path.status().is_ok())?;
                self.create(directory, if_new, seed).map_err(self.failure("create"))?;
                self.open(true)?
            }
            opened => opened?,
        };
        if upgrade::is_needed(&file) {
            self.check_interlock(upgrade::interlock(&file, &self.path)?, chosen)?;
            upgrade::run(&file, &self.path)?;
            (file, status) = self.open(true)?;
            // It has been removed meanwhile, and an older udegi has made it anew.
            if upgrade::is_needed(&file) {
                return Err(self.failure("upgrade")(io::Error::from_raw_os_error(errno::EAGAIN)));
            }
        }
        let interlock = format::check(&file, &self.path)?;
        self.check_interlock(interlock, chosen)?;
        fill_holes(&file, &status).map_err(self.failure("open"))?;
        if !format::is_at_home(&file) {
            self.check_is_not_removed(|| format::is_at_home(&file))?;
            format::make_at_home(&file).map_err(self.failure("open"))?;
        }
        Ok((KernelFile::in_use(&self.path, file).map_err(self.failure("open"))?, interlock))
    }

    /// Fails if processes use another file that they found here. `is_theirs` says whether they are
    /// newcomers too, who were only quicker.
    fn check_is_not_removed(&self, is_theirs: impl Fn() -> bool) -> Result<()> {
        // A kernel can be made, left and properly removed during one look.
        const LOOKS: usize = 4;
        if (0..LOOKS).any(|_| !location::is_in_use(&self.path) || is_theirs()) {
            return Ok(());
        }
        let why = "was removed or replaced while processes still use it, and a new one would not exclude them; let them end, and keep UDEGI_DIR from being cleaned";
        Err(Error::system(
            format_args!("the kernel {:?} {why}", self.path),
            &io::Error::from_raw_os_error(errno::ESTALE),
        ))
    }

    fn check_interlock(&self, has: Interlock, chosen: Option<Interlock>) -> Result<()> {
        let Some(chosen) = chosen.filter(|&chosen| chosen != has) else { return Ok(()) };
        let (path, has, chosen) = (&self.path, has.name(), chosen.name());
        Err(Error::invalid(format_args!(
            "the kernel {path:?} has the interlock {has}, not {chosen}"
        )))
    }

    /// The file gets its name only when it is whole. If another gets there first, that one stays.
    fn create(&self, mut draft: PooledPath, interlock: Interlock, seed: u64) -> io::Result<()> {
        draft.push(Text::of(format_args!(".new-{}-{}", thread::id(), clock::now()))?.as_str())?;
        let file = file::create_new(&draft)?;
        let publish = || {
            format::write_new(&file, interlock, seed)?;
            if self.group.is_some() {
                std::os::unix::fs::fchown(&file, None, self.group)?;
            }
            file.set_permissions(Permissions::from_mode(if self.group.is_some() {
                0o660
            } else {
                0o600
            }))?;
            draft.link_as(&self.path)
        };
        let published = publish();
        let _ = draft.unlink();
        published.or_else(|error| {
            if error.kind() == io::ErrorKind::AlreadyExists { Ok(()) } else { Err(error) }
        })
    }

    /// Removes a kernel that has no member, even a damaged one, but no other file.
    pub fn remove(&self, has_hidden_members: fn(&File) -> bool) -> Result<()> {
        let (file, opened) = self.open(true)?;
        if !format::has_magic(&file) {
            format::check(&file, &self.path)?;
        }
        let unused =
            file::lock_out(&file).map_err(self.failure("lock"))? && !has_hidden_members(&file);
        // Someone else may have removed it, and a new kernel have its name.
        if !unused || self.path.status().map_err(self.failure("find"))?.identity != opened.identity
        {
            return Err(Error::new(
                ErrorKind::Busy,
                format_args!("the kernel {:?} is in use", self.path),
            ));
        }
        let _ = fs::remove_file(upgrade::draft_of(&self.path));
        self.path.unlink().map_err(self.failure("remove"))
    }
}
