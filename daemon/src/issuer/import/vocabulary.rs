//! The words that exports use in headings and for states.
//!
//! No such list is complete. A word here only spares a question or sharpens one: a column of
//! dates or markers under an unknown heading is asked about all the same.

use obol_protocol::name::canonical_label;

/// Words between spaces, in lower case. One that ends in `*` may be any part of a heading, which
/// suits compounds and scripts without spaces.
#[derive(Clone, Copy)]
pub(super) struct Words(&'static str);

pub(super) const PASSWORD: Words = Words(
    "password* passwd* passphrase* passcode* pwd pw userpass* passwort* kennwort* motdepasse* mdp \
     contraseña* contrasena* senha palavrapasse* wachtwoord* lösenord* passord* adgangskode* \
     salasana* hasło haslo heslo jelszó* parola şifre пароль* κωδικόςπρόσβασης* סיסמה* كلمةالمرور* \
     पासवर्ड* 密码* 密碼* パスワード* 비밀번호* secret apikey* privatekey* secretkey* activationkey* \
     accesstoken* refreshtoken* sessiontoken* authtoken* resettoken* apitoken* recoverycode* \
     backupcode* securityanswer* nthash* principalkey* totp",
);
pub(super) const PERHAPS_SECRET: Words = Words("token tokens hash salt pin otp pass clave");

pub(super) const END: Words = Words(
    "end ends ending enddate* endtime* timeend* expir* until thru through validto* lastday* \
     paidto* renewal* ablauf* bis ende enddatum* fin échéance* vencimiento* caducidad* \
     hasta validade scadenza* einddatum* vervaldatum* slutdatum* окончани* 有効期限* 到期* 만료*",
);
pub(super) const START: Words = Words(
    "start* begin* from since effective joined join hire hired enrolled admitted admission ab seit \
     eintritt* début* debut inicio início desde inizio* начал* 開始* 开始* 시작*",
);
/// Events whose dates say nothing of whether a membership holds.
pub(super) const HISTORY: Words = Words(
    "born birth* dob geburt* geboren naissance* nacimiento* nascimento* nascita* geboorte* рождени* \
     生年月日* 出生* created creation create* modif* updated changed* change lastchange* login* logon* \
     signin* lastaccess* firstaccess* lastactiv* seen regist* optin* confirm* sync* refresh* \
     erstellt* geändert* propagation* csn auth",
);
/// Whole headings of the commonest claims. They are claims whatever their cells look like.
pub(super) const PLAIN: Words = Words(
    "name firstname lastname department unit faculty course title town city country room number \
     id amount amounts",
);
/// A date or any other value under one of these may mean that the membership is over.
pub(super) const LEAVING: Words = Words(
    "cancel* delet* unsub* suspen* terminat* disabled* deactivat* inactiv* revoked* expired lapsed \
     locked blocked banned archived left leaving leaver exit withdraw* resign* deceased clean \
     austritt* gekündigt* gesperrt* deaktiv* baja",
);
pub(super) const STATUS: Words = Words(
    "status* statut estado situação situación stato durum tila állapot статус* состояние 状態* 状态* \
     狀態* ステータス* 상태* standing accountstate* userstate* memberstate* membershipstate* \
     usertype* enabled active aktiv actif activo ativo attivo actief valid eligible approved",
);
/// What describes a person, even where it says yes or no.
pub(super) const DESCRIPTION: Words = Words(
    "gender sex marital age over adult minor country language year grade level floor semester \
     newsletter* consent* admin 2sv mfa 2fa protection sync* verified licensed international \
     resident fulltime* parttime* remote honours honors scholarship veteran disability rating \
     subordinates critical advanced gmtoff dstoff",
);
/// Numbers under these are not days or markers.
pub(super) const NUMBER: Words = Words(
    "id number* no nr code zip postcode* postal* plz phone* mobile tel room count matri* leid \
     salary amount price",
);

/// Whole headings under which "yes" certainly means that the account is in use.
pub(super) const ENABLED: Words = Words(
    "enabled isenabled enableduser userenabled accountenabled active isactive accountactive aktiv \
     actif activo ativo attivo actief",
);
/// Whole headings under which "yes" certainly means that it is not.
pub(super) const DISABLED: Words = Words(
    "disabled isdisabled accountdisabled logindisabled suspended issuspended deleted isdeleted \
     inactive deactivated archived blocked banned blockcredential blocksignin nsaccountlock \
     gesperrt deaktiviert",
);
/// Whole headings under which a state is that of the account or the membership.
pub(super) const OWN_STATUS: Words = Words(
    "status state accountstatus userstatus memberstatus membershipstatus inetuserstatus statut \
     estado stato статус",
);

pub(super) const IN_FORCE: Words = Words(
    "active enabled current subscribed valid aktiv actif activo activa ativo attivo actief активен",
);
pub(super) const OVER: Words = Words(
    "inactive disabled suspended archived deleted tobedeleted deactivated deprovisioned expired \
     lapsed terminated revoked banned blocked inaktiv gesperrt deaktiviert abgelaufen inactif \
     suspendu désactivé expiré inactivo inactiva suspendido inativo suspenso inattivo sospeso \
     inactief заблокирован неактивен",
);
/// States that may or may not end a membership: one who cancels has often paid for some time yet.
pub(super) const UNCERTAIN: Words = Words(
    "cancelled canceled pending pendingacceptance paused onhold locked lockedout unsubscribed \
     cleaned withdrawn left former resigned deceased unpaid overdue pastdue refunded notactive \
     closed gekündigt ausgetreten ruhend exmatrikuliert annulé résilié radié cancelado nieaktywny \
     inaktív pasif 無効 停止 退会 停用 禁用 已过期 정지 탈퇴",
);
/// Kinds of member, which a column named "status" often holds.
pub(super) const KINDS: Words = Words(
    "member student staff faculty employee teacher undergraduate postgraduate graduate fulltime \
     parttime enrolled permanent",
);

/// A heading or a value, cut into words.
pub(super) struct Phrase {
    words: Vec<String>,
    joined: String,
}

impl Phrase {
    /// Cuts at marks and where a capital follows a small letter. A note in brackets is dropped.
    pub(super) fn new(text: &str) -> Self {
        let mut spaced = String::new();
        let mut previous = ' ';
        for c in without_note(text).chars() {
            if previous.is_lowercase() && c.is_uppercase() {
                spaced.push(' ');
            }
            spaced.push(c);
            previous = c;
        }
        let lower = canonical_label(&spaced);
        let words = lower.split(|c: char| c.is_whitespace() || c.is_ascii_punctuation());
        let words = Vec::from_iter(words.filter(|word| !word.is_empty()).map(String::from));
        Self { joined: words.concat(), words }
    }

    /// Whether all of it is one of the words.
    pub(super) fn is(&self, Words(list): Words) -> bool {
        list.split_whitespace().any(|word| word == self.joined)
    }

    /// Whether any of the words is in it.
    pub(super) fn has(&self, Words(list): Words) -> bool {
        list.split_whitespace().any(|word| match word.strip_suffix('*') {
            Some(part) => self.joined.contains(part),
            None => self.words.iter().any(|own| own == word),
        })
    }

    /// Its letters and digits, with nothing between the words.
    pub(super) fn joined(&self) -> &str {
        &self.joined
    }
}

/// `Status [READ ONLY]` is `Status`.
pub(super) fn without_note(heading: &str) -> &str {
    match heading.split_once('[') {
        Some((name, _)) if !name.is_empty() => name.trim_end(),
        _ => heading,
    }
}
