//! Reading the files that people bring, and writing files that must not be lost or seen.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use obol_protocol::crypto::{Secret, SigningKey};
use obol_protocol::encoding::{V1, from_json, to_json};
use obol_protocol::kerberos::{Keytab, Principal};
use obol_protocol::text::decode_file;
use obol_protocol::trust::{
    Archive, Certificate, CertificateRequest, KeyFileError, RevocationList, decode_key,
};
use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;
use zeroize::Zeroizing;

use crate::cause;

/// Certificates, keys, CRLs and configurations are read whole, up to this size.
const MAX_FILE_BYTES: u64 = 64 << 20;

/// A file that could not be read, written or understood.
#[derive(Debug, thiserror::Error)]
#[error("{}: {}", path.display(), self.reason())]
pub struct FileError {
    /// The path of the file, as the caller gave it.
    pub path: PathBuf,
    /// The error of the system or of the parser.
    #[source]
    pub cause: Box<dyn std::error::Error + Send + Sync>,
}

impl FileError {
    /// What is wrong with the file, without its path.
    pub fn reason(&self) -> String {
        self.cause.downcast_ref().map_or_else(|| self.cause.to_string(), cause::of_file)
    }

    /// Whether the file is an encrypted key, and no password was given.
    pub fn needs_password(&self) -> bool {
        self.cause.downcast_ref() == Some(&KeyFileError::PasswordNeeded)
    }
}

#[derive(Serialize, Deserialize)]
struct SecretFile {
    v: V1,
    secret: Secret,
}

/// Adds a file's name to an error.
pub trait InFile<T> {
    /// Says that the error concerns the file at `path`.
    fn in_file(self, path: &Path) -> Result<T, FileError>;
}

impl<T, E: Into<Box<dyn std::error::Error + Send + Sync>>> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T, FileError> {
        self.map_err(|cause| FileError { path: path.into(), cause: cause.into() })
    }
}

/// Reads a small file.
pub fn read(path: &Path) -> Result<Zeroizing<Vec<u8>>, FileError> {
    if path.is_dir() {
        return Err("it is a folder; name a file in it").in_file(path);
    }
    let file = File::open(path).in_file(path)?;
    let expected = file.metadata().in_file(path)?.len().min(MAX_FILE_BYTES);
    // Sized ahead, so that growing leaves no stray copy of a key behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(expected as usize + 1));
    if file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).in_file(path)? as u64 > MAX_FILE_BYTES
    {
        return Err("it is larger than 64 MiB").in_file(path);
    }
    Ok(bytes)
}

/// Reads a text file, however an editor saved it.
pub fn read_text(path: &Path) -> Result<Zeroizing<String>, FileError> {
    decode_file(&read(path)?).in_file(path)
}

/// Reads a password: the file's first line.
pub fn read_password(path: &Path) -> Result<Zeroizing<String>, FileError> {
    Ok(Zeroizing::new(read_text(path)?.lines().next().unwrap_or_default().to_owned()))
}

/// Reads what [`create_secret`] wrote.
pub fn read_secret(path: &Path) -> Result<Secret, FileError> {
    Ok(from_json::<SecretFile>(read_text(path)?.as_bytes()).in_file(path)?.secret)
}

/// Writes a fresh secret to a new file.
pub fn create_secret(path: &Path) -> Result<(), FileError> {
    let file = SecretFile { v: V1, secret: Secret::generate() };
    create(path, &Zeroizing::new(to_json(&file)), Access::Private)
}

/// Reads every certificate in a file.
pub fn read_certificates(path: &Path) -> Result<Vec<Certificate>, FileError> {
    Certificate::read_all(&read(path)?).in_file(path)
}

/// The roots that the operating system trusts, or those in `SSL_CERT_FILE` and `SSL_CERT_DIR`.
pub fn read_system_roots() -> Vec<Certificate> {
    let roots = rustls_native_certs::load_native_certs().certs;
    roots.iter().map(|der| Certificate::from_der(der.to_vec())).collect()
}

/// Reads a certificate request, and checks its signature.
pub fn read_request(path: &Path) -> Result<CertificateRequest, FileError> {
    CertificateRequest::read(&read(path)?).in_file(path)
}

/// Reads every CRL in a file.
pub fn read_crls(path: &Path) -> Result<Vec<RevocationList>, FileError> {
    RevocationList::read_all(&read(path)?, &path.display().to_string()).in_file(path)
}

/// Reads a keytab, and keeps the keys of one service: the one that is named, or else the only one.
pub fn read_keytab(path: &Path, service: Option<&Principal>) -> Result<Keytab, FileError> {
    Keytab::read(&read(path)?).and_then(|keytab| keytab.of_service(service)).in_file(path)
}

/// Reads a private key.
pub fn read_key(path: &Path, password: Option<&str>) -> Result<SigningKey, FileError> {
    decode_key(&read(path)?, password).in_file(path)
}

/// Reads a party's own certificates and key. With no `key`, the first file holds both,
/// as PEM or PKCS#12.
pub fn read_identity(
    certificate: &Path,
    key: Option<&Path>,
    password: Option<&str>,
) -> Result<(Vec<Certificate>, SigningKey), FileError> {
    let file = read(certificate)?;
    let archive = Archive::is_one(&file).then(|| Archive::open(&file, password));
    let archive = archive.transpose().in_file(certificate)?;
    let certificates =
        archive.as_ref().map_or_else(|| Certificate::read_all(&file), Archive::certificates);
    let certificates = certificates.in_file(certificate)?;
    let key = match (key.filter(|key| *key != certificate), archive) {
        (Some(path), _) => read_key(path, password)?,
        (None, Some(archive)) => archive.key().in_file(certificate)?,
        (None, None) => decode_key(&file, password).in_file(certificate)?,
    };
    Ok((certificates, key))
}

/// Who may read a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Access {
    /// Its owner alone.
    Private,
    /// Whoever the umask allows.
    Public,
}

/// A temporary file beside `path`, which vanishes unless it is committed.
pub fn stage(path: &Path, access: Access) -> Result<NamedTempFile, FileError> {
    let mut builder = tempfile::Builder::new();
    #[cfg(not(unix))]
    let _ = access;
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(match access {
        Access::Private => 0o600,
        Access::Public => 0o666,
    }));
    // The error would name the temporary file, which means nothing to the person who reads it.
    let staged = builder.prefix(".obol-").tempfile_in(parent(path));
    match staged.map_err(|error| error.kind()) {
        Err(io::ErrorKind::NotFound) => Err("its folder does not exist").in_file(path),
        staged => staged.map_err(io::Error::from).in_file(path),
    }
}

/// Puts a staged file in place, whole and durably, replacing what was there.
pub fn commit(staged: NamedTempFile, path: &Path) -> Result<(), FileError> {
    staged.as_file().sync_all().in_file(path)?;
    staged.persist(path).map_err(|error| error.error).in_file(path)?;
    sync_directory(parent(path))
}

/// Replaces a file, whole and durably.
pub fn replace(path: &Path, contents: &[u8], access: Access) -> Result<(), FileError> {
    commit(staged_with(path, contents, access)?, path)
}

/// Writes a new file, whole and durably. It fails if the file exists.
pub fn create(path: &Path, contents: &[u8], access: Access) -> Result<(), FileError> {
    let staged = staged_with(path, contents, access)?;
    staged.as_file().sync_all().in_file(path)?;
    staged.persist_noclobber(path).map_err(|error| error.error).in_file(path)?;
    sync_directory(parent(path))
}

pub(crate) fn staged_with(
    path: &Path,
    contents: &[u8],
    access: Access,
) -> Result<NamedTempFile, FileError> {
    let mut staged = stage(path, access)?;
    staged.write_all(contents).in_file(path)?;
    Ok(staged)
}

/// Makes an empty file that only its owner can read, unless the file exists.
pub fn touch_private(path: &Path) -> Result<File, FileError> {
    // Windows will not lock a file that is open for appending alone.
    private_options().read(true).append(true).open(path).in_file(path)
}

/// The same, and a file that exists is emptied.
pub fn create_private(path: &Path) -> Result<File, FileError> {
    private_options().write(true).truncate(true).open(path).in_file(path)
}

fn private_options() -> fs::OpenOptions {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.create(true);
    options
}

/// Makes a folder, and any above it, that only its owner can enter.
pub fn create_private_directory(path: &Path) -> Result<(), FileError> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(path).in_file(path)
}

/// Makes a folder's new names durable. Windows does so by itself, and cannot open a folder.
pub fn sync_directory(path: &Path) -> Result<(), FileError> {
    if cfg!(unix) {
        File::open(path).and_then(|directory| directory.sync_all()).in_file(path)?;
    }
    Ok(())
}

/// The folder that holds `path`.
pub fn parent(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
