//! Credentials, made ahead.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::PathBuf;

use anyhow::Result;
use clap::Args;
use obol_protocol::credential::{Claims, HeldCredential, Statement};
use obol_protocol::name::Group;
use obol_protocol::trust::{Identity, Role};

use crate::town::{DAY, Town, buyer_name, now};

/// Write credentials, one a line, which buyers and issuers take in turn
#[derive(Args)]
pub(crate) struct Credentials {
    file: PathBuf,
    #[arg(long)]
    count: usize,
    #[arg(long)]
    buyers: usize,
    /// They are named issuer0.localhost and so on
    #[arg(long)]
    issuers: usize,
}

impl Credentials {
    pub(crate) fn run(self) -> Result<()> {
        let town = Town::open()?;
        let mut file = BufWriter::new(File::create(&self.file)?);
        let issuer = |number| town.server(Role::Issuer, &format!("issuer{number}.localhost"));
        let issuers: Vec<_> = (0..self.issuers).map(issuer).collect::<Result<_>>()?;
        for number in 0..self.count {
            let issuer = &issuers[number % self.issuers];
            writeln!(file, "{}", student_credential(issuer, number % self.buyers)?)?;
        }
        Ok(file.flush()?)
    }
}

/// As a wallet shows it, with no claim disclosed.
pub(crate) fn student_credential(issuer: &Identity, buyer: usize) -> Result<String> {
    let member = buyer_name(buyer)?;
    let group: Group = "student".parse()?;
    let statement = Statement {
        kind: Default::default(),
        member: member.clone(),
        group: group.clone(),
        claims: Claims::new(),
        account: None,
        expires: now() + DAY,
    };
    let issued = statement.sign(issuer, now())?;
    let account = member.handle().parse()?;
    let held =
        HeldCredential::new(issued, &issuer.name().as_str().parse()?, &member, &group, &account)?;
    Ok(held.present(&BTreeSet::new()))
}
