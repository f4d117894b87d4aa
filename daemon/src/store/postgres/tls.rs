//! What libpq's settings ask of a connection: the URL's first, then the environment's, then the
//! files in `~/.postgresql`.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use obol_transport::files::{self, InFile};
use rustls::SupportedProtocolVersion;
use rustls::pki_types::pem::PemObject;
use rustls::version::{TLS12, TLS13};
use zeroize::Zeroizing;

use crate::Error;

/// Variables with which libpq would turn some servers away and which Obol cannot honour, each with
/// the values that ask for nothing.
const UNSUPPORTED: [(&str, &[&str]); 8] = [
    ("PGCHANNELBINDING", &["disable", "prefer"]),
    ("PGGSSENCMODE", &["disable", "prefer"]),
    ("PGMINPROTOCOLVERSION", &["3.0"]),
    ("PGREQUIREAUTH", &[]),
    ("PGSERVICE", &[]),
    ("PGSSLCERTMODE", &["allow"]),
    ("PGSSLNEGOTIATION", &["postgres"]),
    ("PGTARGETSESSIONATTRS", &["any", "prefer-standby"]),
];

/// How to protect a connection.
pub(super) struct Tls {
    pub(super) mode: Mode,
    /// `None` if no setting names any. Then `verify-full` takes the system's.
    pub(super) roots: Option<Roots>,
    pub(super) crl_file: Option<Pem>,
    pub(super) crl_folder: Option<PathBuf>,
    /// The client's certificate and key.
    pub(super) identity: Option<(Pem, Pem)>,
    /// `None` if the settings leave both TLS 1.2 and 1.3.
    pub(super) only_version: Option<&'static SupportedProtocolVersion>,
}

/// `sslmode`, from the weakest to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

pub(super) enum Roots {
    System,
    Only(Pem),
}

pub(super) enum Pem {
    File(PathBuf),
    /// The driver lets a variable hold the text itself.
    Text {
        variable: &'static str,
        text: Zeroizing<String>,
    },
}

/// How long connecting may take, the handshake included.
pub(super) const PATIENCE: Duration = Duration::from_secs(10);

/// Where the server is.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ServerLocation {
    Socket,
    Loopback,
    Elsewhere,
}

/// Where settings come from.
pub(super) struct Sources<'a> {
    pub(super) parameters: &'a [(String, String)],
    pub(super) environment: &'a dyn Fn(&str) -> Option<OsString>,
    /// `~/.postgresql`
    pub(super) user_folder: Option<PathBuf>,
}

impl Tls {
    pub(super) fn read(sources: &Sources<'_>, location: ServerLocation) -> Result<Self, Error> {
        sources.refuse_unsupported(location)?;
        let (mode, libpq_mode) = sources.modes(location)?;
        let mut tls = Self {
            mode,
            roots: None,
            crl_file: None,
            crl_folder: None,
            identity: None,
            only_version: None,
        };
        let roots = sources.roots();
        if matches!(roots, Some(Roots::System))
            && libpq_mode.is_some_and(|it| it < Mode::VerifyFull)
        {
            return Err(Error::invalid(
                "sslrootcert=system needs sslmode=verify-full, since anyone can get a public \
                 certificate for some name",
            ));
        }
        if mode < Mode::Prefer {
            return Ok(tls);
        }
        tls.roots = roots;
        match (&tls.roots, libpq_mode) {
            // With no file, `verify-full` is libpq's `sslrootcert=system`, as is the default.
            (None, Some(Mode::VerifyCa)) => {
                return Err(Error::invalid(
                    "sslmode is verify-ca, and there is no root certificate to verify it with\n  \
                     name its CA's file with sslrootcert, or for a public CA write \
                     sslrootcert=system&sslmode=verify-full",
                ));
            }
            (Some(Roots::System), _) => tls.mode = Mode::VerifyFull,
            (Some(Roots::Only(_)), _) => {
                tls.crl_folder = sources.setting("sslcrldir", "PGSSLCRLDIR").map(PathBuf::from);
                tls.crl_file = sources.pem("sslcrl", "PGSSLCRL");
                if tls.crl_folder.is_none() && tls.crl_file.is_none() {
                    tls.crl_file = sources.user_file("root.crl");
                }
            }
            (None, _) => {}
        }
        let names_crls = sources.parameter("sslcrl").or(sources.parameter("sslcrldir")).is_some();
        if names_crls && !matches!(tls.roots, Some(Roots::Only(_))) {
            return Err(Error::invalid("sslcrl and sslcrldir need a file in sslrootcert"));
        }
        tls.identity = sources.identity()?;
        tls.only_version = sources.only_version()?;
        Ok(tls)
    }

    /// Whether the driver would do all that these settings ask. It adds the system's roots to any
    /// that it is given, and knows neither CRLs nor versions.
    pub(super) fn suits_driver(&self) -> bool {
        self.roots.is_none() && self.only_version.is_none()
    }
}

impl Sources<'_> {
    fn refuse_unsupported(&self, location: ServerLocation) -> Result<(), Error> {
        let of_sockets = (location == ServerLocation::Socket).then_some(("PGREQUIREPEER", &[][..]));
        for (variable, harmless) in UNSUPPORTED.into_iter().chain(of_sockets) {
            if self.variable(variable).is_some_and(|value| !harmless.iter().any(|it| value == *it))
            {
                return Err(Error::invalid(format_args!(
                    "{variable} is set, and Obol cannot honour it\n  \
                     unset it, and rely on sslmode=verify-full to identify the server"
                )));
            }
        }
        Ok(())
    }

    /// The mode to use, and the one that libpq has been asked for.
    ///
    /// The database holds keys, so a server on another machine is verified unless the URL says not
    /// to. The environment can only ask for more.
    fn modes(&self, location: ServerLocation) -> Result<(Mode, Option<Mode>), Error> {
        let in_url = self.parameter("sslmode").map(Mode::parse).transpose()?;
        let asked = match (in_url, self.variable("PGSSLMODE")) {
            (Some(mode), _) => Some(mode),
            (None, Some(mode)) => Some(Mode::parse(&mode.to_string_lossy())?),
            (None, None) => self
                .variable("PGREQUIRESSL")
                .filter(|value| value.to_string_lossy().starts_with('1'))
                .map(|_| Mode::Require),
        };
        let least = match location {
            // PostgreSQL has no TLS on a socket, and libpq asks for none whatever the mode.
            ServerLocation::Socket => return Ok((Mode::Disable, None)),
            ServerLocation::Loopback if self.parameter("sslrootcert").is_none() => Mode::Prefer,
            _ => Mode::VerifyFull,
        };
        Ok((in_url.unwrap_or(asked.map_or(least, |asked| asked.max(least))), asked))
    }

    fn roots(&self) -> Option<Roots> {
        match self.pem("sslrootcert", "PGSSLROOTCERT").or_else(|| self.user_file("root.crt"))? {
            Pem::File(path) if path == Path::new("system") => Some(Roots::System),
            pem => Some(Roots::Only(pem)),
        }
    }

    fn identity(&self) -> Result<Option<(Pem, Pem)>, Error> {
        match (self.pem("sslcert", "PGSSLCERT"), self.pem("sslkey", "PGSSLKEY")) {
            (Some(certificate), Some(key)) => Ok(Some((certificate, key))),
            (None, None) => Ok(None),
            _ => Err(Error::invalid("give both sslcert and sslkey, or neither")),
        }
    }

    fn only_version(&self) -> Result<Option<&'static SupportedProtocolVersion>, Error> {
        let minor_version = |parameter, variable| {
            let Some(name) = self.setting(parameter, variable) else { return Ok(None) };
            let names = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];
            let minor = names.iter().position(|known| name.eq_ignore_ascii_case(known));
            minor.map(Some).ok_or_else(|| {
                Error::invalid(format_args!("{parameter} must be TLSv1.2 or TLSv1.3"))
            })
        };
        let least = minor_version("ssl_min_protocol_version", "PGSSLMINPROTOCOLVERSION")?;
        let most = minor_version("ssl_max_protocol_version", "PGSSLMAXPROTOCOLVERSION")?;
        match (least.unwrap_or(0), most.unwrap_or(3)) {
            (..=2, 3) => Ok(None),
            (..=2, 2) => Ok(Some(&TLS12)),
            (3, 3) => Ok(Some(&TLS13)),
            _ => Err(Error::invalid("ssl_max_protocol_version leaves neither TLSv1.2 nor TLSv1.3")),
        }
    }

    fn pem(&self, parameter: &str, variable: &'static str) -> Option<Pem> {
        let value = self.setting(parameter, variable)?;
        Some(match value.to_str() {
            Some(text) if text.trim_start().starts_with("-----BEGIN") => {
                Pem::Text { variable, text: text.to_owned().into() }
            }
            _ => Pem::File(value.into()),
        })
    }

    fn user_file(&self, name: &str) -> Option<Pem> {
        Some(self.user_folder.as_ref()?.join(name)).filter(|file| file.exists()).map(Pem::File)
    }

    fn setting(&self, parameter: &str, variable: &str) -> Option<OsString> {
        self.parameter(parameter).map(OsString::from).or_else(|| self.variable(variable))
    }

    fn parameter(&self, wanted: &str) -> Option<&str> {
        self.parameters.iter().rfind(|(name, _)| name == wanted).map(|(_, value)| value.as_str())
    }

    fn variable(&self, name: &str) -> Option<OsString> {
        (self.environment)(name).filter(|value| !value.is_empty())
    }
}

impl Mode {
    fn parse(text: &str) -> Result<Self, Error> {
        use Mode::*;
        let modes = [Disable, Allow, Prefer, Require, VerifyCa, VerifyFull];
        modes.into_iter().find(|mode| text.eq_ignore_ascii_case(mode.as_str())).ok_or_else(|| {
            let names = modes.map(Self::as_str).join(", ");
            Error::invalid(format_args!("sslmode must be one of {names}"))
        })
    }

    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::Disable => "disable",
            Self::Allow => "allow",
            Self::Prefer => "prefer",
            Self::Require => "require",
            Self::VerifyCa => "verify-ca",
            Self::VerifyFull => "verify-full",
        }
    }
}

impl Pem {
    /// What a message calls it.
    pub(super) fn name(&self) -> &Path {
        match self {
            Self::File(path) => path,
            Self::Text { variable, .. } => Path::new(variable),
        }
    }

    /// Its objects of one kind, of which there must be some.
    #[cfg_attr(not(unix), allow(dead_code, reason = "only the tunnel reads them"))]
    pub(super) fn read<T: PemObject>(&self, kind: &str) -> Result<Vec<T>, Error> {
        let objects: Result<Vec<T>, _> = match self {
            Self::File(path) => T::pem_slice_iter(&files::read(path)?).collect(),
            Self::Text { text, .. } => T::pem_slice_iter(text.as_bytes()).collect(),
        };
        // The parser's error may quote a line of a key.
        let objects = objects.ok().filter(|objects| !objects.is_empty());
        Ok(objects.ok_or(format!("it holds no {kind} in PEM")).in_file(self.name())?)
    }
}

#[cfg(test)]
mod tests {
    use super::Mode::*;
    use super::ServerLocation::*;
    use super::*;

    /// Names in capitals are variables, and the rest are parameters.
    fn read(location: ServerLocation, settings: &str) -> Result<Tls, Error> {
        let pairs = settings.split_whitespace().filter_map(|pair| pair.split_once('='));
        let pairs: Vec<(String, String)> =
            pairs.map(|(name, value)| (name.into(), value.into())).collect();
        let environment =
            |wanted: &str| pairs.iter().find(|(name, _)| name == wanted).map(|it| (&it.1).into());
        Tls::read(
            &Sources { parameters: &pairs, environment: &environment, user_folder: None },
            location,
        )
    }

    #[test]
    fn a_server_elsewhere_is_verified_unless_the_url_says_otherwise() {
        for (location, settings, mode, suits_driver) in [
            (Elsewhere, "", VerifyFull, true),
            (Elsewhere, "sslmode=verify-full", VerifyFull, true),
            (Loopback, "PGSSLMODE=verify-full", VerifyFull, true),
            (Elsewhere, "PGSSLMODE=disable", VerifyFull, true),
            (Elsewhere, "sslmode=disable PGSSLMODE=verify-full", Disable, true),
            (Elsewhere, "sslmode=require", Require, true),
            (Elsewhere, "sslmode=require PGSSLROOTCERT=ca.pem", Require, false),
            (Elsewhere, "ssl_min_protocol_version=TLSv1.3", VerifyFull, false),
            (Loopback, "PGCHANNELBINDING=prefer PGREQUIREPEER=postgres", Prefer, true),
            (Loopback, "PGSSLMODE=require", Require, true),
            (Loopback, "PGREQUIRESSL=1", Require, true),
            (Loopback, "sslrootcert=ca.pem", VerifyFull, false),
            (Loopback, "PGSSLROOTCERT=system", VerifyFull, false),
            (Socket, "PGSSLMODE=verify-full", Disable, true),
        ] {
            let tls = read(location, settings).unwrap();
            assert_eq!((tls.mode, tls.suits_driver()), (mode, suits_driver), "{settings}");
        }
    }

    #[test]
    fn settings_that_cannot_be_kept_are_refused() {
        for (location, settings, cause) in [
            (Elsewhere, "sslmode=verify-ca", "no root certificate"),
            (Elsewhere, "sslmode=require sslrootcert=system", "needs sslmode=verify-full"),
            (Elsewhere, "sslcrl=ca.crl", "need a file in sslrootcert"),
            (Elsewhere, "sslcert=me.pem", "both sslcert and sslkey"),
            (Elsewhere, "PGSSLMODE=verify", "must be one of"),
            (Elsewhere, "PGSSLMAXPROTOCOLVERSION=TLSv1.1", "leaves neither"),
            (Elsewhere, "PGREQUIREAUTH=scram-sha-256", "PGREQUIREAUTH is set"),
            (Socket, "PGREQUIREPEER=postgres", "PGREQUIREPEER is set"),
        ] {
            let error = read(location, settings).err().unwrap().to_string();
            assert!(error.contains(cause), "{settings}: {error}");
        }
    }
}
