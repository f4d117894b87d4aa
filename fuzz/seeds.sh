# shellcheck shell=bash
# Seeds in formats that Obol reads and does not write. Each function fills the current folder.

# Few rounds keep each run quick. The password is the one in the `files` law.
seed_files() {
  local out=(-passout pass:secret) cipher scheme
  openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out key.pem
  openssl genrsa 2048 | openssl rsa -traditional -outform DER -out pkcs1.der
  openssl ec -in key.pem -outform DER -out sec1.der
  for cipher in aes128 des3; do
    openssl ec -in key.pem "-$cipher" "${out[@]}" -out "$cipher.pem"
  done
  for scheme in '-v2 aes256 -iter 2' '-v1 PBE-SHA1-3DES -iter 2' '-scrypt -scrypt_N 2'; do
    # shellcheck disable=SC2086 # A scheme is several arguments.
    openssl pkcs8 -topk8 -in key.pem $scheme "${out[@]}" -outform DER -out "pkcs8${scheme// /}.der"
  done
  openssl req -new -key key.pem -subj /CN=alice -outform DER -out request.der
  openssl req -x509 -key key.pem -subj /CN=alice -out certificate.pem \
    -addext 'subjectAltName=email:alice@example.org,otherName:msUPN;UTF8:alice@example.org' \
    -addext 'nameConstraints=permitted;DNS:example.org'
  openssl crl2pkcs7 -nocrl -certfile certificate.pem -outform DER -out bundle.p7b
  for scheme in AES-256-CBC PBE-SHA1-3DES NONE; do
    openssl pkcs12 -export -inkey key.pem -in certificate.pem "${out[@]}" -iter 2 -nomac \
      -keypbe "$scheme" -certpbe "$scheme" -out "$scheme.p12"
  done
  openssl pkcs12 -export -inkey key.pem -in certificate.pem "${out[@]}" -iter 2 -out mac.p12
  openssl req -x509 -key key.pem -subj /CN=authority -out authority.pem
  : >index
  echo 01 >number
  openssl ca -gencrl -crldays 1 -md sha256 -keyfile key.pem -cert authority.pem -name ca \
    -config <(printf '[ca]\ndatabase=index\ncrlnumber=number\n') | openssl crl -outform DER -out crl.der
  rm index number*
}

seed_tables() {
  python3 - <<'PYTHON'
import zipfile

row = "<row r='{0}'><c r='A{0}' t='str'><v>{1}</v></c><c r='B{0}' t='{2}'><v>{3}</v></c></row>"
rows = row.format(1, "member", "str", "until") + row.format(2, "alice", "n", 47000)
kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
link = f"<Relationships><Relationship Id='a' Type='{kind}/%s' Target='%s'/></Relationships>"
with zipfile.ZipFile("book.xlsx", "w") as book:
    book.writestr("_rels/.rels", link % ("officeDocument", "xl/workbook.xml"))
    book.writestr("xl/_rels/workbook.xml.rels", link % ("worksheet", "worksheets/a.xml"))
    book.writestr("xl/workbook.xml", "<workbook><sheets><sheet name='a' r:id='a'/></sheets></workbook>")
    book.writestr("xl/worksheets/a.xml", f"<worksheet><sheetData>{rows}</sheetData></worksheet>")
PYTHON
}
