//! Finding, creating and removing the files of shared kernels.

use crate::error::{Error, ErrorKind, Result};
use crate::interlock::Interlock;
use crate::process::settings;
use crate::process::upgrade;
use crate::store::arena::Layout;
use crate::store::format;
use crate::system::file::{self, KernelFile};
use crate::system::{clock, errno, thread};
use crate::text::Quoted;
use std::fs::{self, DirBuilder, File, Metadata, OpenOptions, Permissions};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

const LONGEST_NAME: usize = 200;
const WRITABLE_BY_GROUP: u32 = 0o020;
const WRITABLE_BY_ALL: u32 = 0o002;

/// Where a named kernel is, and who besides this user may be trusted with it.
pub struct Address {
    pub path: PathBuf,
    group: Option<u32>,
}

fn refusal(path: &Path, why: &str) -> Error {
    Error::system(format_args!("{path:?} {why}"), &io::Error::from_raw_os_error(errno::EACCES))
}

/// `UDEGI_DIR`, or else a directory of the user's own that needs no login to be there.
fn directory() -> Result<PathBuf> {
    if let Some(given) = settings::directory()? {
        return std::path::absolute(&given)
            .map_err(|error| Error::system(format_args!("UDEGI_DIR is {given:?}"), &error));
    }
    let own = PathBuf::from(format!("/dev/shm/udegi-{}", file::user()));
    // Made before it is checked, so that nobody can plant one in between.
    let _ = DirBuilder::new().mode(0o700).create(&own);
    let trusted = |found: Metadata| {
        found.is_dir()
            && found.uid() == file::user()
            && found.mode() & (WRITABLE_BY_GROUP | WRITABLE_BY_ALL) == 0
    };
    match fs::symlink_metadata(&own).map(trusted) {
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
    let entries = match fs::read_dir(&directory) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries
            .map_err(|error| Error::system(format_args!("cannot list {directory:?}"), &error))?,
    };
    let is_kernel = |entry: &fs::DirEntry| {
        entry.file_type().is_ok_and(|kind| kind.is_file())
            && file::open(&entry.path(), false).is_ok_and(|file| format::has_magic(&file))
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
            Error::invalid(format!(
                "{source} is {}, but a kernel's name is 1 to 200 bytes of text, has no slash and does not start with a dot",
                Quoted(name)
            ))
        })
}

impl Address {
    /// `source` says where the name came from. Without a `group`, `UDEGI_GROUP` may give one.
    pub fn new(name: &[u8], source: &str, group: Option<u32>) -> Result<Self> {
        let name = kernel_name(name, source)?;
        let group = group.map_or_else(settings::group, |group| Ok(Some(group)))?;
        Ok(Self { path: directory()?.join(name), group })
    }

    fn failure(&self, verb: &str) -> impl Fn(io::Error) -> Error {
        move |error| Error::system(format_args!("cannot {verb} the kernel {:?}", self.path), &error)
    }

    /// Opens the file if it is there and can be trusted. What is in it is not checked.
    pub fn open(&self, writable: bool) -> Result<(File, Metadata)> {
        let found = fs::symlink_metadata(&self.path).map_err(self.failure("find"))?;
        self.check_trust(&found)?;
        let file = file::open(&self.path, writable).map_err(self.failure("open"))?;
        let opened = file.metadata().map_err(self.failure("open"))?;
        self.check_trust(&opened).map(|()| (file, opened))
    }

    fn check_trust(&self, found: &Metadata) -> Result<()> {
        let of_group = self.group == Some(found.gid()) && found.mode() & WRITABLE_BY_GROUP != 0;
        let why = if found.is_symlink() {
            "is a symbolic link"
        } else if !found.is_file() {
            "is not a regular file"
        } else if found.uid() != file::user() && !of_group {
            "belongs to another user, and not to a group that UDEGI_GROUP names"
        } else if found.mode() & WRITABLE_BY_ALL != 0 {
            "can be written by any user"
        } else {
            return Ok(());
        };
        Err(refusal(&self.path, why))
    }

    /// Opens the kernel, which is created with `seed` if it is not there, and upgraded if it is of an
    /// older format. A process that has `chosen` no interlock takes the kernel's.
    pub fn open_or_create(
        &self,
        chosen: Option<Interlock>,
        seed: u64,
    ) -> Result<(KernelFile, Interlock)> {
        let (mut file, mut metadata) = match self.open(true) {
            Err(error) if error.errno() == errno::ENOENT => {
                self.create(chosen.unwrap_or_default(), seed).map_err(self.failure("create"))?;
                self.open(true)?
            }
            opened => opened?,
        };
        if upgrade::is_needed(&file) {
            self.check_interlock(upgrade::interlock(&file, &self.path)?, chosen)?;
            upgrade::run(&file, &self.path)?;
            (file, metadata) = self.open(true)?;
            // It has been removed meanwhile, and an older udegi has made it anew.
            if upgrade::is_needed(&file) {
                return Err(self.failure("upgrade")(io::Error::from_raw_os_error(errno::EAGAIN)));
            }
        }
        let interlock = format::check(&file, &self.path)?;
        self.check_interlock(interlock, chosen)?;
        // A copy of the file may have holes, and a fault in one on a full disk would be fatal.
        let layout = Layout::SHARED;
        let tables = 0..layout.task_table() * size_of::<u64>();
        if metadata.blocks() * 512 < tables.end as u64 {
            file::allocate(std::os::fd::AsRawFd::as_raw_fd(&file), tables)
                .map_err(self.failure("open"))?;
        }
        Ok((KernelFile::new(self.path.clone(), file, &metadata), interlock))
    }

    fn check_interlock(&self, has: Interlock, chosen: Option<Interlock>) -> Result<()> {
        let Some(chosen) = chosen.filter(|&chosen| chosen != has) else { return Ok(()) };
        let (path, has, chosen) = (&self.path, has.name(), chosen.name());
        Err(Error::invalid(format!("the kernel {path:?} has the interlock {has}, not {chosen}")))
    }

    /// The file gets its name only when it is whole. If another gets there first, that one stays.
    fn create(&self, interlock: Interlock, seed: u64) -> io::Result<()> {
        let draft = self.path.with_file_name(format!(".new-{}-{}", thread::id(), clock::now()));
        if let Some(directory) = self.path.parent() {
            DirBuilder::new().recursive(true).mode(0o700).create(directory)?;
        }
        let file =
            OpenOptions::new().read(true).write(true).create_new(true).mode(0o600).open(&draft)?;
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
            fs::hard_link(&draft, &self.path)
        };
        let published = publish();
        let _ = fs::remove_file(&draft);
        published.or_else(|error| {
            if error.kind() == io::ErrorKind::AlreadyExists { Ok(()) } else { Err(error) }
        })
    }

    /// Removes a kernel that has no member, even a damaged one, but no other file.
    pub fn remove(&self) -> Result<()> {
        let (file, opened) = self.open(true)?;
        if !format::has_magic(&file) {
            format::check(&file, &self.path)?;
        }
        let unused = file::lock_out(&file).map_err(self.failure("lock"))?;
        // Someone else may have removed it, and a new kernel have its name.
        if !unused
            || fs::symlink_metadata(&self.path).map_err(self.failure("find"))?.ino() != opened.ino()
        {
            return Err(Error::new(
                ErrorKind::Busy,
                format!("the kernel {:?} is in use", self.path),
            ));
        }
        let _ = fs::remove_file(upgrade::draft_of(&self.path));
        fs::remove_file(&self.path).map_err(self.failure("remove"))
    }
}
