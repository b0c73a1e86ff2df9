echo "$1" >> "$2"
awk -v offset="$(cat offset.txt)" '{ printf "GAP IS %.8f\n", $2 - $1 - offset }' "$1" > deck.out
