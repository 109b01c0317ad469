"""The steps that work for every paper. A module is named for its public function."""
