//! `obol authority`.

pub(crate) mod invite;
mod passports;

use std::path::PathBuf;

use anyhow::Result;
use clap::Subcommand;
use obol_daemon::authority::{Application, CONFIG_FILE, Founding, Registry, Revoked, days};
use obol_protocol::address::ServerUrl;
use obol_protocol::crypto::KeyType;
use obol_protocol::name::{Name, ServerName};
use obol_protocol::trust::Role;
use obol_transport::{Clock, files};

use crate::operator_advice::{warn_if_untrusted, with_advice};
use crate::terminal::tell;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Make a new authority: DIR/anchor.pem, DIR/crl.pem and DIR/authority.toml
    #[command(after_help = "Examples:\n  \
        obol authority init ca --realm example.org\n  \
        obol authority init staff --realm example.org --under ca --name staff-ca")]
    Init {
        /// The authority's folder
        dir: PathBuf,
        /// The realm of its people, such as example.org
        #[arg(long)]
        realm: ServerName,
        /// Where its daemon will be reached
        #[arg(long, default_value = "http://ca.localhost:9000")]
        url: ServerUrl,
        /// The CA's key: ed25519, p256, p384 or rsa
        #[arg(long, default_value = "p256", value_name = "TYPE")]
        key_type: KeyType,
        /// Make an intermediate of the authority in this folder
        #[arg(long, value_name = "DIR", requires = "name")]
        under: Option<PathBuf>,
        /// The name by which that authority can revoke it, such as staff-ca
        #[arg(long, requires = "under")]
        name: Option<ServerName>,
    },
    /// Certify a name: writes PREFIX.pem and PREFIX.key, or renews them
    #[command(after_help = "Examples:\n  \
        obol authority issue ca --role person --name alice@example.org --out alice\n  \
        obol authority issue ca --role merchant --name shop.example.org --out shop\n  \
        obol authority issue ca --role person --name bob@example.org --csr bob.csr --out bob")]
    Issue {
        /// The authority's folder
        dir: PathBuf,
        /// person, merchant, issuer or bank
        #[arg(long)]
        role: Role,
        /// name@realm for a person, or a server's DNS name
        #[arg(long)]
        name: String,
        /// Where to write the chain and the key
        #[arg(long, value_name = "PREFIX")]
        out: PathBuf,
        /// ed25519, p256, p384 or rsa [default: ed25519 for people, p256 for servers]
        #[arg(long, value_name = "TYPE")]
        key_type: Option<KeyType>,
        /// Certify the key of this request, and write no key; the rest of the request is ignored
        #[arg(long, value_name = "FILE", conflicts_with = "key_type")]
        csr: Option<PathBuf>,
        /// How long the certificate lasts
        #[arg(long, default_value_t = 365, value_parser = clap::value_parser!(u16).range(1..))]
        days: u16,
    },
    /// Invite a person to enrol: prints the invitation
    #[command(
        after_help = "Example:\n  obol authority invite ca --name alice@example.org --attribute born=2004-05-06"
    )]
    Invite {
        /// The authority's folder
        dir: PathBuf,
        #[command(flatten)]
        round: invite::Round,
    },
    /// Look after the passports that it keeps
    #[command(subcommand)]
    Passport(passports::Command),
    /// Revoke every certificate of a name, withdraw its invitations, and rewrite DIR/crl.pem
    #[command(after_help = "Example:\n  obol authority revoke ca alice@example.org")]
    Revoke {
        /// The authority's folder
        dir: PathBuf,
        /// name@realm, a server's DNS name, or an intermediate's name
        name: Name,
    },
}

impl Command {
    pub(crate) async fn run(self) -> Result<()> {
        self.carry_out().await.map_err(with_advice)
    }

    async fn carry_out(self) -> Result<()> {
        let now = Clock::system().now();
        match self {
            Self::Init { dir, realm, url, key_type, under: Some(parent), name: Some(name) } => {
                let registry = Registry::open(&parent).await?;
                Founding { realm, url, key_type }.found_under(&registry, &name, &dir, now).await?;
                tell(format_args!(
                    "Made the intermediate {name}. Guard {}. Servers that read {} now need {} too.",
                    dir.join("anchor.key").display(),
                    parent.join("crl.pem").display(),
                    dir.join("crl.pem").display()
                ));
            }
            Self::Init { dir, realm, url, key_type, .. } => {
                Founding { realm, url, key_type }.found(&dir, now).await?;
                let anchor = dir.join("anchor.pem");
                let key = dir.join("anchor.key");
                tell(format_args!(
                    "Made an authority. Hand out {}, and guard {}.",
                    anchor.display(),
                    key.display()
                ));
            }
            Self::Issue { dir, role, name, out, key_type, csr, days: count } => {
                let registry = Registry::open(&dir).await?;
                let realm = registry.realm();
                let name = registry.name_for(role, &name)?;
                let application =
                    Application { role, name: name.clone(), key_type, lifetime: days(count) };
                let prefix = out.display();
                let (certificate, written) = match csr {
                    Some(path) => {
                        let request = files::read_request(&path)?;
                        let signed = registry.sign_request(&application, &request, &out, now);
                        (signed.await?, format!("{prefix}.pem"))
                    }
                    None => {
                        let issued = registry.issue(&application, &out, now);
                        (issued.await?, format!("{prefix}.pem and {prefix}.key"))
                    }
                };
                tell(format_args!(
                    "Certified {name} until {}: {written}",
                    certificate.validity()?.1
                ));
                if registry.is_outside_realm(&name) {
                    tell(format_args!(
                        "warning: that is outside {realm}, so servers may not take this authority's word for it"
                    ));
                }
            }
            Self::Invite { dir, round } => {
                let registry = Registry::open(&dir).await?;
                let request = round.into_request(Some(&registry))?;
                let config = dir.join(CONFIG_FILE);
                warn_if_untrusted(&config, &request.name.clone().into())?;
                if !registry.invitations.names_a_bank() {
                    tell(
                        "note: [authority] has no bank, so tell her which one to name when she enrols",
                    );
                }
                invite::report(
                    &request,
                    registry.invitations.provision(&request, None, now).await?,
                )?;
            }
            Self::Passport(command) => command.run(now).await?,
            Self::Revoke { dir, name } => {
                let Revoked { certificates, invitations } =
                    Registry::open(&dir).await?.revoke(&name, now).await?;
                if certificates > 0 {
                    tell(format_args!(
                        "Revoked every certificate of {name} ({certificates}), and rewrote the CRL."
                    ));
                }
                if invitations > 0 {
                    tell(format_args!(
                        "Withdrew every unused invitation for or from {name} ({invitations})."
                    ));
                }
            }
        }
        Ok(())
    }
}
