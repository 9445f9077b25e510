import pytest

from peer.readers.people import identifies

IDS = "id ID name Patient_ID patientId Patient's_name first_name Surname nickname MRN ssn e-mail"
IDS += " phone_number address NHS_number subject.no record_id family_id national_code SID"
VARIABLES = "SIDS AIDS acid uric_acid lipid opioid steroid thyroid fluid paid valid covid mid"
VARIABLES += " full_code first_code last_number given_no zip_code drug_name icd_code male patients"
VARIABLES += " PT family_size number_of_patients account_length phone_service user_rating"


@pytest.mark.parametrize(("headings", "expected"), [(IDS, True), (VARIABLES, False)])
def test_ids_are_told_from_variables(headings, expected):
    assert [name for name in headings.split() if identifies(name) != expected] == []
