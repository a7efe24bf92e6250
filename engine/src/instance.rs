//! A process's lock on its `data_dir`, and the id that brokers know it by.

use std::fs::{self, File, TryLockError};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::Path;

use crate::EngineError;

const FORMAT: &str = "wearline-instance-1 ";

/// The lock on a `data_dir`, and the id that is stored in it.
pub struct Instance {
    id: String,
    /// The system releases it when the process ends, however that happens.
    _lock: File,
}

impl Instance {
    /// Locks the folder, and creates it and its id if they are missing.
    pub fn claim(data_dir: &Path) -> Result<Instance, EngineError> {
        let place = data_dir.display();
        let refuse = |error: io::Error| {
            EngineError::Fatal(format!(
                "cannot use `data_dir` {place}: {error}. Make it a folder that this user may write to"
            ))
        };
        fs::create_dir_all(data_dir).map_err(refuse)?;
        let lock = File::options().create(true).append(true).open(data_dir.join("lock")).map_err(refuse)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::Error(error) => refuse(error),
            TryLockError::WouldBlock => EngineError::Fatal(format!(
                "`data_dir` {place} is in use by another Wearline process. Stop that one, or give each its own `data_dir`"
            )),
        })?;

        let path = data_dir.join("instance");
        if !path.try_exists().map_err(refuse)? {
            let temporary = data_dir.join("instance.new");
            let mut file = File::create(&temporary).map_err(refuse)?;
            writeln!(file, "{FORMAT}{}", Instance::random_token()).and_then(|()| file.sync_all()).map_err(refuse)?;
            rename_durably(&temporary, &path).map_err(refuse)?;
        }
        let text = String::from_utf8_lossy(&fs::read(&path).map_err(refuse)?).into_owned();
        match text.trim_end().strip_prefix(FORMAT) {
            Some(id) if id.bytes().all(|byte| byte.is_ascii_alphanumeric()) => {
                Ok(Instance { id: id.to_owned(), _lock: lock })
            }
            None if text.starts_with(FORMAT.trim_end_matches("1 ")) => Err(EngineError::newer(path.display())),
            _ => Err(EngineError::damaged(format_args!("{} does not hold an instance's name", path.display()))),
        }
    }

    /// The same at every start. Brokers know the instance by it.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// A number from the system's randomness.
    pub fn random_number() -> u64 {
        RandomState::new().hash_one(std::process::id())
    }

    /// Twelve random hexadecimal digits.
    pub fn random_token() -> String {
        format!("{:012x}", Instance::random_number() >> 16)
    }
}

/// Renames a finished file and syncs its folder.
pub fn rename_durably(temporary: &Path, path: &Path) -> io::Result<()> {
    fs::rename(temporary, path)?;
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    File::open(folder.unwrap_or(Path::new(".")))?.sync_all()
}
